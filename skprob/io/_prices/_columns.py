"""What the name of a column says: which price it is, of which area, and in which unit."""

import re
from collections.abc import Mapping

from skprob._data.names import fold, named
from skprob.io._currencies import CODES, currency_in
from skprob.io._periods import BRITISH_PERIOD_NAME

PRICES = ("day_ahead", "imbalance", "shortfall", "surplus")
PROVIDER_NAME = r"(market index )?data provider( id)?"
CONTRACT_NAME = r"contract type"

_SIDE = r"(generation )?(imb(alance)? )?({})( imb(alance)?)?"
_NAMES = {
    "day_ahead": r"(day ?ahead|dam?|(el)?spot)( auction| market)?|market index",
    "imbalance": r"(single )?imb(alance)?|ss|cash ?out|re ?bap",
    "shortfall": _SIDE.format("neg(ative)?|short(fall|age)?|deficit|system ?buy|sbp"),
    "surplus": _SIDE.format("pos(itive)?|long|surplus|excess|system ?sell|ssp"),
}
_AREA = re.compile(r"(?:- )?\b(?:BZN|MBA|SCA|IPA|IBA|CTA|CTY)\|(.+)")
_NO_MEANING = {"price", "prices", "per", "mwh", "kwh", "ct", "amount", *map(str.lower, CODES)}


def find_prices(names: list[str], given: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Return the columns that may hold each price. Those that the user has `given` come first."""
    chosen = {
        price: [name for name in names if fold(name) in map(fold, given.get(price, ()))]
        for price in PRICES
    }
    free = [name for name in names if not any(name in taken for taken in chosen.values())]
    free = [name for name in free if not _is_volume(name)]
    patterns = dict(_NAMES)
    # The market index and ENTSO-E's file library call their one price just that.
    if named(names, f"{PROVIDER_NAME}|{CONTRACT_NAME}|resolution code|bzn .*"):
        patterns["day_ahead"] += "|"
    # At Nord Pool, the system price is a day-ahead price.
    if named(names, BRITISH_PERIOD_NAME):
        patterns["imbalance"] += "|system"
    for price, pattern in patterns.items():
        found = [name for name in free if re.fullmatch(pattern, _words(name))]
        surest = [name for name in found if _says_price(name)]
        found = surest or [name for name in found if _words(name)]
        chosen[price] = chosen[price] or found
    return {price: found for price, found in chosen.items() if found}


def _words(name: str) -> str:
    name = re.sub(r"\[.*?\]|\(.*?\)", " ", _AREA.sub("", name))
    name = re.sub(r"(^|/ ?)-(?= ?[Ii]mb)|(?<=rice) ?- *$", " negative ", name)
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name.replace("+", " positive ")).lower()
    words = re.findall(r"[^\W_]+", re.sub("price|preise?|[mk] wh", " ", name))
    return " ".join(word for word in words if word not in _NO_MEANING)


def _says_price(name: str) -> bool:
    return "price" in name.lower() or bool(currency_in(name))


def _is_volume(name: str) -> bool:
    return not _says_price(name) and bool(re.search("(?<!/)[mk]wh", name.lower()))


def area_in(name: str) -> str:
    """Return the area in ENTSO-E's 'BZN|DE-LU' or 'Price - MBA|FI'; else nothing."""
    found = _AREA.search(name)
    return found[1].strip() if found else ""


def per_mwh(name: str) -> float:
    """Return the factor that makes the column's prices those of one MWh."""
    words = re.sub("[_ ]+", " ", name.lower())
    if re.search(r"\b(c|ct|cents?|p|pence|[öøo]re)( ?/ ?| per | )kwh", words):
        return 10.0
    return 1000.0 if "kwh" in words else 1.0
