"""The currency that a cell or a column's name states."""

import re
from collections.abc import Iterable

_DOLLARS = {"US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD"}
# The currencies that each sign may stand for.
_MEANINGS = {
    **{sign: {code} for sign, code in _DOLLARS.items()},
    "$": {*_DOLLARS.values(), "MXN", "CLP"},
    "R$": {"BRL"},
    "€": {"EUR"},
    "£": {"GBP"},
    "¥": {"JPY", "CNY"},
    "₹": {"INR"},
    "₺": {"TRY"},
    "₴": {"UAH"},
    "kr": {"DKK", "NOK", "SEK"},
    "kr.": {"DKK", "NOK", "SEK"},
    "zł": {"PLN"},
    "Kč": {"CZK"},
    "Ft": {"HUF"},
    "lei": {"RON"},
}
CODES = sorted({"BGN", "CHF", "RSD", "ZAR"}.union(*_MEANINGS.values()))
_MEANINGS |= {code: {code} for code in CODES}
_SIGN = "|".join(map(re.escape, sorted(_MEANINGS, key=len, reverse=True)))
_AMOUNT = re.compile(
    rf"(?P<before>[-+(]? ?)(?P<sign>{_SIGN})(?P<after> ?[-+(]? ?[\d.,][\d.,' \u2019]*[-)]?| *-)"
    rf"|(?P<first>[-+(]?[\d.,][\d.,' \u2019]*[-)]? ?|- *)(?P<last>{_SIGN})(?:/MWh)?(?P<close>\)?)"
)
_IN_NAME = re.compile(rf"(?<![A-Za-z])(?:{_SIGN})(?![A-Za-z])")


def split_currency(text: str) -> tuple[str, str]:
    """Return an amount without its currency, and the currency. Other text has none."""
    match = _AMOUNT.fullmatch(text)
    if match is None:
        return text, ""
    sign = match["sign"] or match["last"]
    # RON1 and NOK2 may well be the names of turbines.
    if sign.isalpha() and text.isalnum():
        return text, ""
    parts = match.group("before", "after") if match["sign"] else match.group("first", "close")
    amount = re.sub(r"(?<!\d) +| +(?!\d)", "", "".join(parts))
    # A spreadsheet's accounting format writes zero as a dash, and 5,- has no cents.
    return "0" if amount == "-" else re.sub(r"[.,]-$", "", amount), sign


def currency_in(name: str) -> str:
    """Return the currency in a name such as 'Price [EUR/MWh]' or 'price_gbp'; else nothing."""
    words = re.sub("(?<=[a-z])(?=[A-Z]{3})", " ", name)
    codes = [word for word in re.split(r"[\W_]+", words.upper()) if word in CODES]
    return next(iter(codes or _IN_NAME.findall(name)), "")


def are_mixed(signs: Iterable[str]) -> bool:
    """Whether no one currency has all of these signs, as the euro has € and EUR."""
    meanings = [_MEANINGS.get(sign, {sign}) for sign in set(signs) if sign]
    return bool(meanings) and not set.intersection(*meanings)
