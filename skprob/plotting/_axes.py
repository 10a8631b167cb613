"""What all plots share: their axes, and rows laid out along time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.date_axis import format_dates
from skprob._data.time import GAP, usual_step
from skprob._runtime.optional import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # Matplotlib is an extra, and is imported only to draw.

# Matplotlib leaves out of a legend every label that begins with an underscore.
_UNSEEN = "\N{ZERO WIDTH SPACE}"


def get_axes(ax: Axes | None, figsize: tuple[float, float] | None = None) -> Axes:
    """Return `ax`, or else the axes of a new figure."""
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=figsize, layout="constrained")[1]


def legend_label(text: object) -> str:
    """Return a user's label so that `make_legend` shows it as it is."""
    return _UNSEEN * str(text).startswith("_") + plain(text)


def make_legend(ax: Axes, entries: dict[str, Any] | None = None, **style: Any) -> Any:
    """Add a legend that names each label once, however often the axes were drawn on."""
    if entries is None:
        handles, labels = ax.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
    legend = ax.legend(entries.values(), entries.keys(), **style)
    for text in legend.texts:
        text.set_text(text.get_text().removeprefix(_UNSEEN))
    return legend


def show_legend(ax: Axes) -> Axes:
    """Add the usual legend."""
    make_legend(ax, fontsize="small")
    return ax


def plain(text: object) -> str:
    """Return a user's label so that matplotlib does not read mathematics into it."""
    return str(text).replace("$", r"\$")


class RowAxis:
    """An x axis for rows, on which lines run in order and break at gaps.

    Draw ``ax.plot(axis.x, axis.arrange(values))``, then call ``axis.label(ax)``. An index that
    holds neither times nor numbers, or None, gives the rows' positions.
    """

    def __init__(self, index: pd.Index | None, n_rows: int, break_at_gaps: bool = True) -> None:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif isinstance(index, pd.TimedeltaIndex):
            index = (index.total_seconds() / 3600).rename(f"{index.name or 'Time'} (h)")
        if index is None or index.dtype.kind not in "Miuf":
            index = pd.RangeIndex(n_rows)
        if index.has_duplicates or index.hasnans:
            raise ValueError(
                "The index has repeated or missing values, so the rows do not make one line. "
                "Select one run or site first, as in forecast[rows]."
            )
        self.index = index
        order = index.argsort()
        # Matplotlib takes times without a zone for UTC.
        x = np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)[order]
        position = (x - x[:1]).astype(float)
        step = (break_at_gaps and usual_step(position, finest=True)) or np.inf
        self._gaps = np.flatnonzero(np.diff(position) > GAP * step) + 1
        self._order = order
        self.x = np.insert(x, self._gaps, x[self._gaps])

    def arrange(self, values: NDArray) -> NDArray:
        """Put rows in the order of `x`, with a row of NaN at each gap."""
        return np.insert(np.asarray(values, dtype=float)[self._order], self._gaps, np.nan, axis=0)

    def label(self, ax: Axes) -> None:
        """Set the label and the ticks of the x axis."""
        if isinstance(self.index, pd.DatetimeIndex):
            if len(self.x) == 1:  # Matplotlib would spread a single date over four years.
                around = ax.convert_xunits(self.x + np.timedelta64(1, "h") * np.array([-1, 1]))
                ax.update_datalim(np.column_stack([around, [0, 0]]), updatey=False)
                ax.autoscale_view()
            format_dates(ax, self.index.tz)
            ax.set_xlabel("Time" if self.index.tz is None else f"Time ({self.index.tz})")
        else:
            ax.set_xlabel(plain(self.index.name or "Row"))


def is_lone(values: NDArray) -> NDArray:
    """Which points have no neighbour to draw a line to."""
    drawn = np.pad(~np.isnan(values), 1)
    return drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]


def draw_along(ax: Axes, labels: pd.Index, values: NDArray, **style: Any) -> list[Any]:
    """Draw lines along times or numbers, in order and unbroken, or along any other labels."""
    if isinstance(labels, pd.PeriodIndex) or labels.dtype.kind in "Mmiuf":
        # Not broken at gaps: lead times often grow further apart.
        axis = RowAxis(labels, len(labels), break_at_gaps=False)
        lines = ax.plot(axis.x, axis.arrange(values), **style)
        axis.label(ax)
        return lines
    lines = ax.plot(np.arange(len(labels)), values, **style)
    ticks = np.arange(0, len(labels), 1 + len(labels) // 25)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(ticks) > 6 else {}
    ax.set_xticks(ticks, [plain(label) for label in labels[ticks]], **slant)
    ax.set_xlabel(plain(labels.name))
    return lines
