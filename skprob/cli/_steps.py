"""The commands of the daily job. Each passes its flags to `Job` or `Report`, and prints."""

import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from skprob.cli._console import Console, say
from skprob.cli._options import PRICE_READING, READING
from skprob.cli._outputs import check_requests, forecast_table, write_forecast, write_rows
from skprob.job import Job
from skprob.report import Report

_DEFAULT_MODELS = ["gbt", "analogs"]


def fit(options: Namespace, console: Console) -> None:
    """Learn from a history, and save the job."""
    check_requests(options, tables=False)
    job = _call(_call(Job, options).fit, options, options.history, weather=_feeds(options.archive))
    console.check(options.strict)
    job.save(options.output)


def update(options: Namespace, console: Console) -> None:
    """Teach a saved job the latest measurements, while other jobs wait."""
    _change("update", options, console)


def refit(options: Namespace, console: Console) -> None:
    """Fit anew the farms of a saved job that are due."""
    _change("refit", options, console)


def add(options: Namespace, console: Console) -> None:
    """Take farms into a saved job."""
    _change("add_farms", options, console)


def _change(method: str, options: Namespace, console: Console) -> None:
    check_requests(options)
    with Job.open(options.model_file, **_how(options)) as job:
        given = {"weather": _feeds(options.archive)} | _of_the_files(options)
        _call(getattr(job, method), options, options.history or None, **given)
        console.check(options.strict)


def retire(options: Namespace, console: Console) -> None:
    """Leave farms out of a saved job."""
    with Job.open(options.model_file, workdir=options.workdir) as job:
        job.retire_farms(options.farms)


def predict(options: Namespace, console: Console) -> None:
    """Forecast with a saved job."""
    if not (weather := _feeds([*(options.runs or ()), *(options.archive or ())])):
        raise ValueError("Give the weather runs after the model file, or in --weather.")
    check_requests(options)
    job = Job.load(options.model_file, **_how(options))
    check_requests(options, job._settings.capacity, job._settings.limit)
    made = _call(job.predict, options, weather=weather, **_of_the_files(options))
    write_forecast(made, options, console)


def forecast(options: Namespace, console: Console) -> None:
    """Fit and forecast in one step."""
    check_requests(options)
    job = _call(Job, options, estimator=options.model)
    sources = {"weather": _feeds([options.weather]), "archive": _feeds(options.archive)}
    write_forecast(_call(job.fit_predict, options, options.history, **sources), options, console)


def backtest(options: Namespace, console: Console) -> None:
    """Replay a history with each model, and compare them."""
    check_requests(options)
    if not options.archive:
        say("A column that was measured, not forecast, flatters the scores: name it in --ignore.")
    made = {}
    for name in dict.fromkeys(options.model or _DEFAULT_MODELS):
        say(f"Replaying {name} ...")
        job = _call(Job, options, estimator=name)
        made[name] = _call(job.backtest, options, options.history, weather=_feeds(options.archive))
    report = Report(made, options.history)
    tables = {
        name: forecast_table(each, options, details=True)
        for name, each in made.items()
        if options.output and (name != "climatology" or len(made) == 1)
    }
    console.check(options.strict)
    if tables:
        table = pd.concat(tables, names=["model"]).reset_index("model")
        write_rows(table if len(tables) > 1 else table.drop(columns="model"), options.output)
    if options.report:
        report.to_html(options.report, title=f"Backtest of {options.history[0].name}")
    print(report)  # last, since a closed pipe ends the command


def score(options: Namespace, console: Console) -> None:
    """Judge stored forecasts by the measurements in the last file."""
    check_requests(options)
    *forecasts, meter = options.files
    report = _call(Report, options, forecasts or [meter], meter)
    console.held.update(report._drifts)
    console.check(strict=False)
    if options.report:
        report.to_html(options.report)
    print(report)
    console.check(options.strict, "")


def _call(function: Callable[..., Any], options: Namespace, *first: Any, **others: Any) -> Any:
    """Pass each flag that was given to the keyword of its name."""
    names = list(signature(function).parameters)[len(first) :]
    given = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    return function(*first, **given | (_reading(options) if "reading" in names else {}) | others)


def _reading(options: Namespace) -> dict[str, Any]:
    """The options of `read_table` that were given, with their twins."""
    return {
        name: list(filter(None, value)) if name.endswith("missing") else value
        for name, value in vars(options).items()
        if value and re.sub("^(weather|forecast)_", "", name) in READING | PRICE_READING
    }


def _how(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("jobs", "scheduler", "workdir")}


def _of_the_files(options: Namespace) -> dict[str, Any]:
    return {n: getattr(options, n, None) for n in ("target", "site", "where")} | _reading(options)


def _feeds(given: list[str] | None) -> Any:
    """The paths of one feed, or those of each that is named like ``icon=runs/``."""
    feeds = defaultdict(list)
    for text in given or ():
        named = re.fullmatch(r"([\w-]+)=(.+)", text)
        # A folder of a partitioned table has such a name too.
        is_path = not named or Path(re.split(r"[/\\]", text)[0]).exists()
        feed, path = named.groups() if named and not is_path else ("", text)
        feeds[feed].append(Path(path))
    if "" in feeds and len(feeds) > 1:
        raise ValueError(f"Name the feed of {feeds[''][0]} too, as in NAME={feeds[''][0]}.")
    return feeds.get("") or dict(feeds) or None
