"""The table of a THREDDS server's point request, whose headers are like ``u[unit="m/s"]``."""

import re

import pandas as pd

from skprob._runtime.problems import TableError, quote
from skprob.io._weather._levels import HECTOPASCALS, METRES
from skprob.io._weather._variables import describe

_HEADER = re.compile(r'(?P<name>.+?)\[unit="*(?P<unit>[^"]*)"*\]')
_VERTICAL = re.compile(r"vertCoord|alt(itude)?|z|level|(height(_above_ground)?|isobaric)\d*")
_STATION = re.compile(r"GridPoint.*")


def from_thredds(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each time and place, and the name in the file of each column of weather.

    Any other table comes back as it is.
    """
    headers = {header: found for header in table if (found := _HEADER.fullmatch(str(header)))}
    if not headers:
        return table, {}
    units = {found["name"]: found["unit"] for found in headers.values()}
    table = table.rename(columns={header: found["name"] for header, found in headers.items()})
    if "time" not in table:
        table = table.rename(columns={"date": "time"})
    # The server names the place itself, by its coordinates.
    if "station" in table and table["station"].astype(str).str.fullmatch(_STATION).all():
        table = table.drop(columns="station")
    scales = {*METRES, *HECTOPASCALS}
    vertical = next((n for n in units if _VERTICAL.fullmatch(n) and units[n].lower() in scales), "")
    weather = [name for name in units if name not in (vertical, "latitude", "longitude")]
    keys = [name for name in table if name not in (*weather, vertical)]
    unit = units.get(vertical, "").lower()
    parts, former = [], {}
    for level, rows in table.groupby(vertical, dropna=False) if vertical else [(0, table)]:
        height = level * METRES[unit] if unit in METRES and level > 0 else None
        label = f"{level * HECTOPASCALS[unit]:g}hPa" if unit in HECTOPASCALS else ""
        columns = {}
        for name in weather:
            if rows[name].dtype.kind not in "fiu" and rows[name].notna().any():
                raise TableError(f"{quote(name)} holds text, not numbers.")
            variable = describe(name, {"units": units[name]})
            column = variable.column(height, label)
            columns[column] = variable.convert(rows[name].to_numpy(float))
            former[column] = name
        parts.append(rows[keys].assign(**columns))
    return pd.concat(parts, ignore_index=True), former
