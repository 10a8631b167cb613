"""``skprob info``: say what a saved model holds."""

from argparse import Namespace
from typing import Any

from skprob._runtime.problems import listing, quote
from skprob.cli import _model_file
from skprob.cli._console import Notes, count, printable
from skprob.cli._job import Amount, Job


def run(options: Namespace, notes: Notes) -> None:
    """Print a line for each setting."""
    job, model, file_format, written_by = _model_file.load(options.model_file)
    sized = any("capacity" in row for row in job.sites.values())
    facts = {
        "File": f"format {file_format}, written by skprob {written_by}",
        "Model": f"WindFarmForecaster, preset {job.preset}",
        "Target": quote(job.target),
        "Farms": f"{listing(job.farms, 100)}, in {quote(job.site)}" if job.site else "one",
        "Sites": "; ".join(_site(name, row) for name, row in job.sites.items()),
        "Rows": ", ".join(f"{name}={value}" for name, value in job.where),
        "Capacity": _amount(job.capacity) or ("that of each site" if sized else "none"),
        "Limit": _amount(job.limit) or "none",
        "Weather": listing(job.columns, 100),
        "Cut-off": job.due if job.has_runs else "none, as the weather had no issue times",
        "Delay": job.delay,
        "Zone": job.zone or "none stated",
        "Step": f"{job.step_minutes} minutes",
        "Reading": _reading(job),
        "Fitted on": f"{count(job.n_fitted, 'row')} from {job.learned_from}",
        "Learned until": model.learned_until_.isoformat(),
    }
    for heading, text in facts.items():
        if text:
            print(printable(f"{heading:<15}{text}"))


def _amount(amount: Amount) -> str:
    if isinstance(amount, dict):
        return " ".join(f"the {kind} {name!r}" for kind, name in amount.items())
    return "" if amount is None else f"{amount:.8g}"


def _site(name: str, row: dict[str, float]) -> str:
    return f"{name} ({', '.join(f'{fact} {value:.8g}' for fact, value in row.items())})".strip()


def _reading(job: Job) -> str:
    given: dict[str, Any] = job.meter_reading | {
        f"weather_{name}": value for name, value in job.weather_reading.items()
    }
    return " ".join(
        f"--{name.replace('_', '-')} {value!r}"
        for name, values in given.items()
        for value in (values if isinstance(values, list) else [values])
    )
