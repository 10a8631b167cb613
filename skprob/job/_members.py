"""An ensemble's members as one forecast of the weather."""

import numpy as np
import pandas as pd

from skprob._data.winds import find_winds


def ensemble_mean(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The members' mean. That of components would be slower than every member's wind."""
    runs = runs.drop(columns="member")
    groups = runs.groupby(keys, observed=True)
    mean, rows = groups.mean(), groups.ngroup().to_numpy()
    for wind in find_winds([name for name in runs if name not in keys]):
        speed, bearing = wind.read(runs)
        values = {}
        if bearing is not None:
            east, north = (
                pd.Series(part).groupby(rows).mean().to_numpy()
                for part in (bearing.imag, bearing.real)
            )
            angle = np.arctan2(east, north)
            values["direction"] = np.degrees(angle) % 360
            values["direction_towards"] = np.degrees(angle + np.pi) % 360
        if speed is not None:
            speeds = pd.Series(speed).groupby(rows)
            values["speed"] = speeds.mean().to_numpy()
            mean[f"wind_spread_{wind.name}".rstrip("_")] = speeds.std(ddof=0).to_numpy()
        if "u" in wind.columns:
            values |= {"u": -values["speed"] * np.sin(angle), "v": -values["speed"] * np.cos(angle)}
        for role, column in wind.columns.items():
            mean[column] = values[role]
    return mean.reset_index()
