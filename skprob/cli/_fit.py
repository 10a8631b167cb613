"""``skprob fit``: learn from a meter file and past weather runs, and save the model."""

from argparse import Namespace
from typing import Any

from skprob._runtime.problems import quote
from skprob.cli import _model_file
from skprob.cli._arguments import check_outputs
from skprob.cli._console import Notes, count, say
from skprob.cli._doubts import in_command_terms
from skprob.cli._history import History, first_history
from skprob.cli._job import named_files
from skprob.cli._models import make_portfolio
from skprob.cli._outputs import farms_of
from skprob.cli._wind import hub_speed
from skprob.preprocessing import flag_measurements


def run(options: Namespace, notes: Notes) -> None:
    """Read, fit and save."""
    check_outputs([options.output], named_files(options))
    history = first_history(options, notes, options.archive)
    _tell_of_flags(history, notes)
    if options.strict:  # and again after the fit, which takes a while
        notes.refuse_warnings()
    model = fit(history, "gbt", notes)
    if options.strict:
        notes.refuse_warnings()
    with _model_file.lock(options.output):
        _model_file.save(options.output, history.job, model)
    say(f"Wrote {options.output}, which has learned until {model.learned_until_:%Y-%m-%d %H:%M}.")


def _tell_of_flags(history: History, notes: Notes) -> None:
    job, X, y, _ = history
    for farm in job.farms:
        own = farms_of(X).eq(farm).to_numpy()
        if own.any():
            counts = flag_measurements(y[own], hub_speed(X.loc[own, job.columns])).sum()
            found = [f"{n:,} {kind.replace('_', ' ')}" for kind, n in counts.items() if n]
            if found:
                place = f" at {quote(farm)}" if farm else ""
                notes.add(f"Measurements that look bad{place}: {', '.join(found)}.")


def fit(history: History, name: str, notes: Notes) -> Any:
    """The model of a job, around the forecaster that ``--model`` calls `name`."""
    say(f"Fitting on {count(len(history.y), 'row')} ...")
    with in_command_terms(notes):
        return make_portfolio(name, history.job).fit(history.X, history.y)
