"""Which farms a job has, and which of them the user means."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skprob._data.names import fold
from skprob._desk.labels import label, matched
from skprob._desk.notes import tell
from skprob._desk.settings import TOTAL, Settings
from skprob._desk.sites import read_sites
from skprob._runtime.problems import listing
from skprob.job._fleet._alone import farms_table


def named(farms: Any, sites: Any, settings: Settings) -> list[str]:
    """The farms to add, if `farms` or `sites` says so. `settings` learns their facts."""
    _check_portfolio(settings)
    table = replace(settings, sites={})
    if sites is not None:
        read_sites(sites, table)
    if farms is None:
        new = unknown(list(table.sites), settings)
    else:
        new = _as_known(farms, [*settings.farms, *settings.retired, *table.sites])
        if known := sorted(set(new) & set(settings.farms)):
            raise ValueError(f"The job has {listing(known)} already. Give their rows to update.")
    used = {fact for row in settings.sites.values() for fact in row}
    for farm in set(new) & set(table.sites) if used else ():
        settings.sites[farm] = {k: v for k, v in table.sites[farm].items() if k in used}
    if not used and any("capacity" in row for row in table.sites.values()):
        raise ValueError(
            "The job was fitted without sites=, so it cannot take a capacity for each farm. Fit it "
            "again with them, or add the farms by name."
        )
    return new


def unknown(farms: list[str], settings: Settings) -> list[str]:
    """Those that the job does not have. Only naming a retired farm brings it back."""
    found = matched(pd.Series(farms, dtype=object), [*settings.farms, *settings.retired])
    return [farm for farm, name in zip(farms, found, strict=True) if pd.isna(name)]


def enter(farms: list[str], settings: Settings) -> None:
    """Make these farms the job's."""
    if not farms:
        raise ValueError("No farm is new. Name the new ones in farms= or sites=, or give a meter.")
    if TOTAL in map(fold, farms):
        raise ValueError(f"No farm may be called '{TOTAL}', which the job adds up.")
    needed = {fact for row in settings.sites.values() for fact in row}
    if lacking := [farm for farm in farms if needed - settings.sites.get(farm, {}).keys()]:
        raise ValueError(f"Give the {listing(sorted(needed))} of {listing(lacking)} in sites=.")
    settings.farms = sorted({*settings.farms, *farms})
    settings.retired = [farm for farm in settings.retired if farm not in farms]
    leave_out_retired(settings)
    tell(f"Adding {listing(farms)} ...")


def retire(farms: Any, settings: Settings) -> list[str]:
    """Take the farms out of the settings, and return them as the job spells them."""
    _check_portfolio(settings)
    names = _as_known(farms, [*settings.farms, *settings.retired])
    settings.retired = sorted({*settings.retired, *names})
    leave_out_retired(settings)
    return names


def leave_out_retired(settings: Settings) -> None:
    """The table of sites, the meter and the schedules may still have them."""
    settings.farms = [farm for farm in settings.farms if farm not in settings.retired]
    settings.other_farms = list(settings.retired)


def to_refit(farms: Any, settings: Settings, model: Any) -> list[str]:
    """The farms that are named, or else those that are due."""
    if farms is None:
        table = farms_table(settings, model.learned_until_)
        if not table["is_due"].any():
            tell(f"No refit is due before {table['refit_due'].min():%Y-%m-%d}.")
        return table.index[table["is_due"]].tolist()
    names = _as_known(farms, settings.farms)
    if names == ["all"] and "all" not in settings.farms:
        return settings.farms
    if strangers := sorted(set(names) - set(settings.farms)):
        has = f"It has {listing(settings.farms)}" if settings.site else "For its one, give 'all'"
        raise ValueError(f"The job has no farm {listing(strangers)}. {has}.")
    return names


def _as_known(farms: Any, known: list[str]) -> list[str]:
    given = pd.Series(list(farms) if pd.api.types.is_list_like(farms) else [farms], dtype=object)
    return sorted(set(matched(given, known).fillna(given.map(label))))


def _check_portfolio(settings: Settings) -> None:
    if not settings.site:
        raise ValueError("This job is of one farm. Fit it with site= to have several.")
