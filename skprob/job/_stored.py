"""A job in its model file, and what ``skprob info`` says of it."""

from pathlib import Path
from typing import Any

from skprob._desk.prices import market_facts
from skprob._desk.settings import Amount, Settings
from skprob._runtime.problems import count, listing, quote
from skprob.io import model_fingerprint, read_model_file, write_model_file
from skprob.job._fleet._alone import farms_table, guess_fits


def save(path: Path, settings: Settings, model: Any) -> None:
    """Replace the file in one step. The caller holds its lock."""
    write_model_file(path, {"model": model, "job": vars(settings)}, facts(settings, model))


def load(path: Path, workdir: Any) -> tuple[Settings, Any]:
    """The settings and the fitted estimator."""
    content = read_model_file(path, workdir)
    if "job" not in content:
        raise ValueError(f"{path} holds an estimator, not a job. Open it with io.load_model.")
    if unknown := content["job"].keys() - vars(Settings("")).keys():
        raise ValueError(f"{path} has the settings {listing(unknown)}. Upgrade skprob.")
    settings = Settings(**content["job"])
    settings.fits = settings.fits or guess_fits(settings)
    return settings, content["model"]


def fingerprint(settings: Settings, model: Any) -> bytes:
    """What is the same for two jobs only if their state is."""
    return model_fingerprint([vars(settings), model])


def facts(settings: Settings, model: Any) -> dict[str, str]:
    """A line of text under each heading that applies."""
    sized = any("capacity" in row for row in settings.sites.values())
    own = settings.estimator
    own = own if isinstance(own, str | None) else type(own).__name__
    reading = settings.meter_reading | {
        f"weather_{k}": v for k, v in settings.weather_reading.items()
    }
    lines = {
        "Model": f"WindFarmForecaster, {f'with {own}' if own else f'preset {settings.preset}'}",
        "Target": quote(settings.target),
        "Farms": f"{listing(settings.farms, 100)}, in {quote(settings.site)}"
        if settings.site
        else "one",
        "Retired": listing(settings.retired, 100),
        "Sites": "; ".join(_site(name, row) for name, row in list(settings.sites.items())[:100]),
        "Rows": ", ".join(f"{quote(name)} is {quote(value)}" for name, value in settings.where),
        "Capacity": _amount(settings.capacity) or ("that of each site" if sized else "none"),
        "Limit": _amount(settings.limit) or "none",
        "Feeds": listing(filter(None, settings.feeds)),
        "Weather": listing(settings.columns, 100),
        "Cut-off": settings.due if settings.has_runs else "none, as the weather had no issue times",
        "Delay": settings.delays,
        "Zone": settings.zone or "none stated",
        "Step": f"{settings.step_minutes} minutes",
        **market_facts(settings),
        "Reading": " ".join(f"{name}={value!r}" for name, value in reading.items()),
        "Fitted on": f"{count(settings.n_fitted, 'row')} from {settings.learned_from}",
        "Learned until": model.learned_until_.isoformat(),
        "Refit due": _refits(settings, model),
    }
    return {heading: text for heading, text in lines.items() if text}


def _refits(settings: Settings, model: Any) -> str:
    farms = farms_table(settings, model.learned_until_)
    if not farms["is_due"].any():
        return f"from {farms['refit_due'].min():%Y-%m-%d}"
    return "now" + f", for {listing(farms.index[farms['is_due']])}" * bool(settings.site)


def _amount(amount: Amount) -> str:
    if not isinstance(amount, dict):
        return "" if amount is None else f"{amount:.8g}"
    (kind, source), *_ = amount.items()
    return (
        f"a table of {count(len(source), 'row')}" if kind == "table" else f"the {kind} {source!r}"
    )


def _site(name: str, row: dict[str, float]) -> str:
    return f"{name} ({', '.join(f'{fact} {value:.8g}' for fact, value in row.items())})".strip()
