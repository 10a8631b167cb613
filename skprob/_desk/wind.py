"""The one wind speed by which rows are checked and grouped."""

import numpy as np
import pandas as pd

from skprob._data.winds import find_winds, hub_winds


def hub_speed(table: pd.DataFrame) -> np.ndarray | None:
    """The speed nearest a turbine's hub, as the mean of all sources; None if there is none."""
    try:
        winds = hub_winds(find_winds([str(name) for name in table.select_dtypes("number")]))
        speeds = {number: wind.read(table)[0] for number, wind in enumerate(winds)}
    except ValueError:  # whatever learns from such columns says what is wrong with them
        return None
    return pd.DataFrame(speeds).mean(axis=1).to_numpy() if speeds else None
