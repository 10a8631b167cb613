"""The missing values that xarray leaves in a variable (CF conventions, section 2.5.1)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skprob._data.validation import FloatArray

if TYPE_CHECKING:
    import xarray as xr

# What the NetCDF library puts where nothing was written. Bytes have no such value.
_FLOAT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}
_SINGLE_PRECISION = 2e-7


def without_missing(values: FloatArray, variable: xr.Variable) -> FloatArray:
    """Some of a variable's unpacked values, with NaN for those never written or not valid."""
    encoding = variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
    offset = float(np.ravel(encoding.get("add_offset", 0))[0])
    packed = (values - offset) / (scale or 1)
    slack = 0.5 if stored.kind in "iu" else 0
    missing = np.zeros(values.shape, dtype=bool)
    fill = _FLOAT_FILL if stored.kind == "f" else _INTEGER_FILLS.get(stored.str[1:])
    if fill and (stored.kind == "f" or encoding.get("_FillValue") is None):
        missing = np.isclose(packed, float(fill), rtol=_SINGLE_PRECISION, atol=slack)

    attrs = variable.attrs
    limits = np.ravel(attrs.get("valid_range", ()))
    stated = limits if len(limits) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for side, given in zip((-1, 1), stated, strict=True):
        if (limit := _number(given)) is None:
            continue
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{stored.itemsize}")
        if _is_unpacked(stated, stored, scale, offset):
            beyond = side * (values - float(limit)) / abs(scale or 1)
        else:
            beyond = side * (packed - float(limit))
        missing |= beyond > slack + _SINGLE_PRECISION * abs(float(limit))
    return np.where(missing, np.nan, values)


def _number(given: Any) -> Any:
    numbers = np.ravel(given)
    return numbers[0] if len(numbers) == 1 and numbers.dtype.kind in "fiu" else None


def _is_unpacked(limits: Any, stored: np.dtype, scale: float, offset: float) -> bool:
    """CF wants limits in packed numbers, but NOAA and others give them as floats in real units."""
    numbers = [number for number in map(_number, limits) if number is not None]
    if stored.kind not in "iu" or any(number.dtype.kind != "f" for number in numbers):
        return False
    # Whole numbers far beyond all that the packing can express are packed ones.
    reach = abs(offset) + abs(scale) * 2.0 ** (8 * stored.itemsize)
    return not any(number == np.round(number) and abs(number) > 2 * reach for number in numbers)
