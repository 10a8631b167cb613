"""The report: one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.date_axis import format_dates
from skprob._desk.charts import new_axes, render
from skprob._desk.settings import TOTAL
from skprob._runtime.problems import count
from skprob._runtime.version import __version__
from skprob.plotting import plot_fan, plot_pit_histogram, plot_power_curve, plot_reliability
from skprob.report import _events, _scores, _tables
from skprob.report._feeds import plot_feed_weights
from skprob.report._money import FEWEST_DAYS, PERFECT, Ledger
from skprob.report._verified import NOMINAL, Verified

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN = pd.Timedelta(days=10)
_MOST_WARNINGS = 6
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem } p, li { color: #465362 }
.table { overflow-x: auto; margin-bottom: 1rem } img { width: 100% }
table { border-collapse: collapse; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #d8dee6 }
th:first-child { text-align: left; padding-left: 0 } tbody th { font-weight: 500 }
thead th { white-space: normal; vertical-align: bottom }
tr.few, tr.few th { color: #7d8896; font-style: italic }
.warning { color: #530; background: #fff4dc; border-left: 4px solid #d98e04; padding: .5rem 1rem }
.reasons td:last-child, .reasons th:last-child { text-align: left; white-space: normal }
summary { cursor: pointer; color: #465362 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(18rem, 1fr)); gap: 1rem }
"""


class Texts(NamedTuple):
    """The words of a page. The `warnings` stand at its top, and what was `told` at its foot."""

    title: str
    summary: str
    warnings: list[str]
    of_farms: list[str]
    """The warnings about the farms that need attention."""
    told: list[str]


def page(
    texts: Texts,
    verified: Verified,
    ledger: Ledger | None,
    needy: pd.DataFrame,
    feeds: tuple[pd.DataFrame, pd.DataFrame] | None,
) -> str:
    """The HTML: money, the `needy` farms of a portfolio, and then the scores."""
    title, summary, warnings, of_farms, told = texts
    whole = " The scores are those of the total." * (verified.headline is not verified)
    zone = verified.y.index.tz
    days = f" Days are those of {zone}." if zone and f"({zone})" not in summary else ""
    summary = escape(f"{summary}.{whole}{days}")
    body = [
        f"<h1>{escape(title)}</h1>",
        f"<p>Forecasts of <b>{escape(str(verified.y.name))}</b>: {summary}</p>",
        *_warnings(warnings),
        *(() if ledger is None else _money(ledger)),
        *(_attention(needy, of_farms) if len(verified.meters) > 1 else _warnings(of_farms)),
        *_overview(verified),
        *_calibration(verified.headline),
        *(() if feeds is None else _feeds(*feeds)),
        *_breakdowns(verified.headline),
        *_days_and_events(verified, needy.index),
        "<h2>Data</h2>",
        f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in told)}</ul>",
        f"<p>Made by skprob {__version__}.</p>",
    ]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        *body,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _warnings(texts: list[str]) -> Iterator[str]:
    marked = [f'<p class="warning">{escape(text)}</p>' for text in texts]
    yield from marked[:_MOST_WARNINGS]
    if rest := marked[_MOST_WARNINGS:]:
        yield _folded(count(len(rest), "more warning"), "".join(rest))


def _money(ledger: Ledger) -> Iterator[str]:
    first, *others, _ = ledger.totals.index
    yield "<h2>Money</h2>"
    yield _table(_tables.money(ledger))
    yield (
        f"<p>This is for {_tables.settled(ledger)}. Money is in the prices' currency. "
        "The cost of imbalance "
        "is what a perfect forecast would have earned more, and is given for each MWh produced "
        "too. The intervals are from a block bootstrap of the days.</p>"
    )
    for name in others:
        lead, low, high = ledger.totals.loc[name, ["advantage", "lower", "upper"]]
        verdict = "That could be luck." if low <= 0 <= high else "That is more than luck."
        if pd.isna(low):
            verdict = f"It takes {FEWEST_DAYS} days to tell that from luck."
        if pd.notna(lead):
            amount = f"{abs(lead):,.0f} {'less' if lead < 0 else 'more'}"
            yield (
                f"<p><b>{escape(first)}</b> earned {amount} "
                f"than <b>{escape(name)}</b>. {verdict}</p>"
            )
    if len(ledger.days) > 1:
        yield _image(_plot_costs(ledger), "The cost of imbalance, added up day by day")
    yield "<h2>The costliest days</h2>" + _table(_tables.costliest_days(ledger))
    if len(ledger.pooling):
        yield "<h2>What pooling saved</h2>" + _table(_tables.pooling(ledger))
        yield (
            "<p>Alone, each farm bids the level of its own forecast that the portfolio bid of the "
            "total's.</p>"
        )
        if ledger.bidder.settlement == "single":
            yield "<p>At a single price, errors cancel in money even without a pool.</p>"


def _plot_costs(ledger: Ledger) -> "Axes":
    revenue = ledger.revenue.tz_localize(None).sort_index().resample("D").sum()
    costs = revenue.iloc[:, :-1].rsub(revenue[PERFECT], axis=0).cumsum()
    ax = new_axes(10, 3)
    # The baseline's cost would dwarf the differences that matter.
    shown = [name for name in costs if not name.startswith("climatology ")] or list(costs)
    lines = [ax.plot(costs.index, costs[name])[0] for name in shown]
    format_dates(ax)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylabel("Cost of imbalance so far")
    for text in ax.legend(lines, shown, frameon=False).get_texts():
        text.set_parse_math(False)
    return ax


def _attention(table: pd.DataFrame, warnings: list[str]) -> Iterator[str]:
    yield "<h2>Farms that need attention</h2>"
    if table.empty:
        yield "<p>None has an alarm, a note, missing measurements or a score that stands out.</p>"
        return
    texts, most = _tables.attention(table), _tables.MOST_FARMS
    yield f'<div class="reasons">{_table(texts[:most])}'
    if len(texts) > most:
        yield _folded(count(len(texts) - most, "more farm"), _table(texts[most:]))
    yield "</div>"
    if warnings:
        marked = "".join(f'<p class="warning">{escape(text)}</p>' for text in warnings)
        yield _folded(f"The {count(len(warnings), 'warning')} about them", marked)


def _folded(label: str, content: str) -> str:
    return f"<details><summary>{label}</summary>{content}</details>"


def _overview(verified: Verified) -> Iterator[str]:
    main, (low, high) = verified.headline, verified.tails
    yield f"<h2>Errors as a percentage of {_tables.size_name(main)}</h2>"
    yield _table(_tables.share_scores(main))
    yield (
        "<p>CRPS judges the whole distribution; lower is better. MAE judges the median. RMSE and "
        "bias judge the mean, and a positive bias is a forecast that is too high. About "
        f"{low:.0%} of the measurements should lie below the {low:g} quantile, and "
        f"{1 - high:.0%} above the {high:g} quantile.</p>"
    )
    if main.facts["capacity"].isna().all():
        yield "<p>For percentages of the farm's capacity, give that capacity.</p>"
    yield f"<h2>Scores in the unit of {escape(str(main.y.name))}</h2>"
    yield _table(_tables.main_scores(main))
    remark = f"Skill is the share of {escape(main.reference or '')}'s CRPS that a model saves."
    remark *= bool(main.reference)
    if main.levels is not None:
        remark = (
            f"The pinball loss is the mean over the {len(main.levels)} stated levels. Between and "
            "beyond them, the other scores rest on interpolation."
        )
    yield f"<p>{remark} The central {NOMINAL:.0%} interval should cover as much, and be narrow.</p>"
    if len(verified.farms) > 1:
        yield "<h2>By farm</h2>"
        table = _table(_tables.groups(verified, _scores.by_farm(verified)))
        if len(verified.farms) > _tables.MOST_FARMS:
            yield "<p>These have the highest CRPS.</p>" + _table(_tables.worst_farms(verified))
            table = _folded("All farms", table)
        yield table

    one = _events.newest(main.of_farm(main.farms[0]))
    recent = one.take(one.y.index > one.y.index.max() - _DRAWN)
    place = f" at {main.farms[0]}" * (len(main.farms) > 1)
    yield f"<h2>The last days{escape(place)}, as forecast by {escape(main.best)}</h2>"
    forecast = recent.forecasts[main.best].with_index(recent.y.index)
    yield _image(plot_fan(forecast, recent.y, ax=new_axes()), "Fan chart with the measurements")


def _calibration(verified: Verified) -> Iterator[str]:
    yield f"<h2>The tails of {escape(verified.best)} over time</h2>"
    yield _image(_plot_tails(verified), "Shares of the measurements in either tail")
    yield "<h2>Calibration</h2>"
    # The errors of climatology last for days, and would widen the consistency band of all.
    names = verified.judged or [verified.best]
    judged = {name: verified.forecasts[name].with_index(verified.y.index) for name in names}
    y = verified.y.clip(lower=0).to_numpy()
    stated: dict[str, Any] = {} if verified.levels is None else {"levels": verified.levels}
    charts = (
        _image(plot_reliability(y, judged, **stated, ax=new_axes(5, 4)), "Reliability diagram"),
        _image(plot_pit_histogram(y, judged, ax=new_axes(5, 4)), "PIT histogram"),
    )
    yield f'<div class="pair">{"".join(charts)}</div>'
    yield (
        "<p>A calibrated forecast follows the diagonal on the first chart and is level on the "
        "second. There, a U shape means intervals that are too narrow, a hump too wide, and a "
        "slope a bias.</p>"
    )


def _plot_tails(verified: Verified) -> "Axes":
    rows = verified.rows[verified.best][["below", "above"]].tz_localize(None).sort_index()
    days = rows.assign(count=1).resample("D").sum()
    window = 30 if len(days) > 120 else 7 if len(days) > 13 else 1
    sums = days.rolling(window).sum().where(days["count"] > 0)
    ax, (low, high) = new_axes(10, 3), verified.tails
    lines = {
        "below": (f"Below the {low:g} quantile", low),
        "above": (f"Above the {high:g} quantile", 1 - high),
    }
    for key, (label, expected) in lines.items():
        shares = 100 * sums[key] / sums["count"]
        ax.plot(days.index, shares, label=label, marker="o" if len(days) < 40 else ".", ms=4)
        ax.axhline(100 * expected, color="gray", linestyle="--", linewidth=1)
    format_dates(ax)
    ax.set_xlim(days.index[0] - pd.Timedelta("1D"), days.index[-1] + pd.Timedelta("1D"))
    ax.set_ylim(bottom=0)
    ax.set_ylabel("% of the day's rows" if window == 1 else f"% of the last {window} days")
    ax.legend(ncols=2, frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def _feeds(table: pd.DataFrame, weights: pd.DataFrame) -> Iterator[str]:
    yield "<h2>Weather feeds</h2>" + _table(_tables.feeds(table))
    yield (
        "<p>The loss without a feed is that of the same model, as if the feed had been lost "
        "throughout. A feed without which the loss hardly rises is the one to cancel.</p>"
    )
    yield _image(plot_feed_weights(weights, new_axes(10, 3)), "The weight of each feed by day")


def _breakdowns(verified: Verified) -> Iterator[str]:
    for number, group in enumerate(_scores.GROUPS):
        name = "hour of the day" if group == "hour" else group.replace("_", " ")
        labels = _scores.labels(verified, group)
        yield f"<h2>By {name}</h2>"
        if not number:
            yield (
                f"<p>These tables are in percentages of {_tables.size_name(verified)}; MAE, bias "
                f"and tails are those of {escape(verified.best)}. Groups in grey have too few rows "
                "to compare.</p>"
            )
        if labels is None:
            yield f"<p>The forecasts state no {name}. 'skprob predict --details' writes it.</p>"
            continue
        table = _scores.scores_by(verified, labels)
        few = (table["rows"] < np.clip(table["rows"].max() / 4, 20, 100)).to_numpy()
        yield _table(_tables.groups(verified, table), few)


def _days_and_events(verified: Verified, needy: pd.Index) -> Iterator[str]:
    single = _events.newest(verified)
    yield f"<h2>The worst days of {escape(verified.headline.best)}</h2>"
    yield _table(_tables.worst_days(verified.headline))
    yield "<p>Forecast is the day's mean of the medians, and measured its mean power.</p>"

    yield "<h2>Ramps</h2>"
    ramps = _events.ramps(single.headline)
    yield (
        _table(_tables.ramps(ramps))
        if len(ramps)
        else "<p>There are too few rows to look for ramps.</p>"
    )
    yield (
        f"<p>A ramp is a change by that percentage of {_tables.size_name(verified)} over "
        f"{_events.RAMP_HOURS} hours. A measured ramp is hit if the median of "
        f"{escape(single.headline.best)} has one in the same direction within "
        f"{_events.RAMP_TOLERANCE_HOURS} hours of it. A ramp of the median with no measured one "
        "is a false alarm. A median is smoother than the wind, so it misses many.</p>"
    )

    yield "<h2>Flagged measurements</h2>"
    if len(single.farms) > _tables.MOST_FARMS + 1:  # a fleet's would take minutes
        worst = _scores.by_farm(verified)["crps"].drop(TOTAL, errors="ignore").sort_values().index
        chosen = list(dict.fromkeys([*needy, *worst[::-1]]))[: _tables.MOST_FARMS]
        single = single.take(single.facts["farm"].isin(chosen).to_numpy())
        yield f"<p>Only the {len(chosen)} farms that most need attention were searched.</p>"
    if len(stretches := _events.flagged(single)):
        counts, longest = _tables.flagged(stretches)
        yield _table(counts)
        yield "<p>They are scored like all others. These are the longest stretches:</p>"
        yield _table(longest)
    else:
        yield "<p>No measurement looks like a stop, curtailment or a fault of the meter.</p>"
    if single.facts["wind"].isna().all():
        yield "<p>Stops and curtailment are found better where the forecasts state the wind.</p>"
    elif len(single.farms) == 1:
        wind = single.facts["wind"].astype(float).to_numpy()
        ax = plot_power_curve(single.y, wind, _events.flags_of(single), ax=new_axes())
        yield _image(ax, "Power against wind speed, with the flagged measurements")


def _table(texts: pd.DataFrame, few: np.ndarray | None = None) -> str:
    head = "".join(f"<th>{escape(str(name))}</th>" for name in ["", *texts.columns])
    rows = (
        f"<tr{' class=few' * bool(few is not None and few[number])}><th>{escape(str(name))}</th>"
        + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        + "</tr>\n"
        for number, (name, *cells) in enumerate(texts.itertuples())
    )
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def _image(ax: "Axes", description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{b64encode(render(ax)).decode()}">'
