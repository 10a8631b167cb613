"""Whether a column that is not a wind is weather all the same, judged by its name."""

import re

_SEASONAL = r"temp|pressure|humid|dens|(?<![a-z])(t2m?|2t|sp|msl|mslp|rh)(?![a-z])"
_OTHER = r"wind|gust|zonal|meridional|cloud|precip|boundary|(?<![a-z])(tcc|tp|blh)(?![a-z])"


def is_seasonal(column: str) -> bool:
    """Whether it is of the air's state, which changes over weeks more than over hours."""
    return bool(re.search(_SEASONAL, column, re.IGNORECASE))


def is_weather(column: str) -> bool:
    """Unlike the lead time or the availability, such a column comes and goes with the wind."""
    return is_seasonal(column) or bool(re.search(_OTHER, column, re.IGNORECASE))
