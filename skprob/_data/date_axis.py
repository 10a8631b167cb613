"""The labels of a time axis, for the plots and the command's report."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from skprob._runtime.optional import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def format_dates(ax: "Axes", timezone: object = None) -> None:
    """Give the x axis short date labels, on the clock of `timezone`."""
    locator = import_extra("matplotlib.dates", "plot").AutoDateLocator(tz=timezone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(partial(_date_label, locator))


def _date_label(locator: Any, value: float, position: int | None) -> str:
    """A tick's short label, with its month or day beneath wherever that is new.

    Matplotlib's own note in the corner is that of the last tick, and so wrong for the others.
    """
    as_time = partial(import_extra("matplotlib.dates", "plot").num2date, tz=locator.tz)
    time, start = as_time(value), as_time(min(locator.axis.get_view_interval()))
    if position is None:  # under the cursor
        return f"{time:%Y-%m-%d %H:%M}"
    ticks = pd.DatetimeIndex(as_time(locator()))
    forms = {
        ("%H:%M:%S", "%d %b %Y"): ticks.second != 0,
        ("%H:%M", "%d %b %Y"): (ticks.hour != 0) | (ticks.minute != 0),
        ("%d", "%b %Y"): ticks.day != 1,
        ("%b", "%Y"): ticks.month != 1,
    }
    form, context = next((key for key, needed in forms.items() if needed.any()), ("%Y", ""))
    earlier = ticks[(ticks >= start) & (ticks < time)]
    is_new = context and (earlier.empty or earlier[-1].strftime(context) != time.strftime(context))
    return time.strftime(f"{form}\n{context}" if is_new else form)
