"""A backtest as a table, and as one HTML page that needs no other file."""

from base64 import b64encode
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from skprob._version import __version__
from skprob.cli._charts import new_axes, render
from skprob.cli._console import decimals
from skprob.cli._models import BASELINE
from skprob.distributions import Distribution
from skprob.metrics import evaluate
from skprob.plotting import plot_fan, plot_pit_histogram, plot_reliability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOMINAL = 0.8
_DRAWN = pd.Timedelta(days=10)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem } p, li { color: #465362 }
.table { overflow-x: auto } img { width: 100% }
table { border-collapse: collapse; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #d8dee6 }
th:first-child { text-align: left; padding-left: 0 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(18rem, 1fr)); gap: 1rem }
"""


def format_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """The result of `evaluate` as text, under headings for people."""
    amount, share = _amount_format(scores), "{:.1%}"
    columns = {
        "crps": ("CRPS", amount),
        "skill": ("Skill", share),
        "mae": ("MAE", amount),
        "rmse": ("RMSE", amount),
        "bias": ("Bias", amount),
        "coverage": (f"{NOMINAL:.0%} coverage", share),
        "width": (f"{NOMINAL:.0%} width", amount),
    }
    texts = {
        heading: scores[key].map(form.format, na_action="ignore")
        for key, (heading, form) in columns.items()
    }
    return pd.DataFrame(texts, dtype=object).rename_axis(None)


def _amount_format(scores: pd.DataFrame) -> str:
    return f"{{:z.{decimals(scores['crps'].min(), digits=3)}f}}"


def make_report(
    title: str,
    summary: str,
    observed: pd.Series,
    forecasts: dict[str, Distribution],
    scores: pd.DataFrame,
    notes: list[str],
) -> str:
    """The page. `forecasts` and the rows of `scores` run from best to worst."""
    best = next(iter(forecasts))
    recent = observed.index > observed.index.max() - _DRAWN
    fan = plot_fan(forecasts[best][recent], observed, ax=new_axes())
    # The errors of climatology last for days, and would widen the consistency band of all.
    judged = {name: each for name, each in forecasts.items() if name != BASELINE} or forecasts
    reliability = plot_reliability(observed, judged, ax=new_axes(5, 4))
    pit = plot_pit_histogram(observed, judged, ax=new_axes(5, 4))
    by_month = evaluate(observed, forecasts, by="month")["crps"].unstack("model")[list(forecasts)]
    months = by_month.map(_amount_format(scores).format).rename_axis(index=None, columns=None)
    target = escape(str(observed.name))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Backtest of {escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>Backtest of {escape(title)}</h1>
<p>Forecasts of <b>{target}</b>: {escape(summary)}. Each model was fitted on earlier rows only.</p>
<h2>Scores</h2>
{_table(format_scores(scores))}
<p>CRPS judges the whole distribution, in the unit of {target}; lower is better. Skill is the share
of climatology's CRPS that a model saves. The central {NOMINAL:.0%} interval should cover about
{NOMINAL:.0%} of the measurements, and be narrow. MAE judges the median; RMSE and bias judge the
mean, and a positive bias is a forecast that is too high.</p>
<h2>The last days, as forecast by {escape(best)}</h2>
{_image(fan, "Fan chart of the forecast, with the measurements")}
<h2>Calibration</h2>
<div class="pair">{_image(reliability, "Reliability diagram")}{_image(pit, "PIT histogram")}</div>
<p>A calibrated forecast follows the diagonal on the first chart and is level on the second.
There, a U shape means intervals that are too narrow, a hump too wide, and a slope a bias.</p>
<h2>CRPS by month</h2>
{_table(months)}
<h2>Data</h2>
<ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>
<p>A column that was measured, not forecast, flatters the scores. Made by skprob {__version__}.</p>
</body>
</html>
"""


def _table(texts: pd.DataFrame) -> str:
    return f'<div class="table">{texts.to_html(border=0)}</div>'


def _image(ax: "Axes", description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{b64encode(render(ax)).decode()}">'
