"""Whether a column that is not a wind is weather all the same, judged by its name."""

import re

_WEATHER = re.compile(
    r"wind|gust|zonal|meridional|temp|pressure|humid|dens|cloud|precip|boundary|"
    r"(?<![a-z])(t2m?|2t|sp|msl|mslp|rh|tcc|tp|blh)(?![a-z])",
    re.IGNORECASE,
)


def is_weather(column: str) -> bool:
    """Unlike the lead time or the availability, such a column comes and goes with the wind."""
    return bool(_WEATHER.search(column))
