"""The measurements of a step, from which each group of farms takes its own."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._desk.files import Source, list_tables, name_of
from skprob._desk.meter import Meter, join_meters
from skprob._desk.notes import tell, telling
from skprob._desk.settings import Settings
from skprob._runtime.optional import import_extra
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import count, describe
from skprob._runtime.warnings import held_warnings, pass_on_each, warn
from skprob.io import Location, spill
from skprob.job._workers import Workplace

# A meter of more rows is read in pieces of about this size, on the workers.
PIECE_ROWS = 500_000
_BYTES_A_ROW = {".gz": 8, ".zip": 8, ".xlsx": 15}
_PLAIN_BYTES_A_ROW = 35

Reader = Callable[[Any, Settings], Meter]


class Spilled(NamedTuple):
    """The rows of some farms, which are on disk."""

    name: str
    locations: list[Location]
    limits: tuple[Any, Any]

    def read(self) -> Meter:
        """The rows within the limits of time."""
        parts = [location.open() for location in self.locations]
        return join_meters(self.name, parts).between(*self.limits)


@dataclass
class Meters:
    """A small meter is held `whole`. Of a large one, only where each farm's rows lie is."""

    name: str
    spans: pd.DataFrame
    """Each farm's ``first`` and ``last`` stamp, and the ``seconds`` from one to the next."""
    whole: Meter | None = None
    locations: dict[str, list[Location]] | None = None
    limits: tuple[Any, Any] = (None, None)

    @classmethod
    def held(cls, meter: Meter) -> Self:
        """Of a meter that has been read."""
        return cls(meter.name, _spans(meter), meter)

    def of(self, farms: Collection[str]) -> Meter | Spilled | None:
        """The rows of these farms, in a form that is cheap to send; None if they have none."""
        if not (present := self.spans.index.intersection(farms)).size:
            return None
        if self.whole is not None:
            return self.whole.of(present).between(*self.limits)
        found = [each for farm in present for each in (self.locations or {})[farm]]
        return Spilled(self.name, found, self.limits)

    def between(self, first: Any, last: Any) -> Self:
        """The rows that are stamped from `first` to `last`."""
        spans = self.spans.assign(
            first=self.spans["first"].clip(lower=first), last=self.spans["last"].clip(upper=last)
        )
        return replace(self, spans=spans[spans["first"] <= spans["last"]], limits=(first, last))


def opened(meter: Meter | Spilled | None) -> Meter | None:
    """What `Meters.of` has given, as rows."""
    rows = meter.read() if isinstance(meter, Spilled) else meter
    return rows if rows is not None and len(rows.power) else None


def read_meters(given: Any, settings: Settings, read: Reader, place: Workplace) -> Meters:
    """Read with `read`, which may tell `settings` of the zone and the farms."""
    sources = list_tables(given, settings.target)
    if not settings.site or sum(map(_n_rows, sources)) <= PIECE_ROWS:
        return Meters.held(read(sources, settings))
    task = partial(_read_piece, read, settings, place.scratch)
    results: list[_Piece] = []
    waiting: list[Any] = []
    for piece in _pieces(sources, settings.site):
        if isinstance(piece, pd.DataFrame):  # It is here already, and sending it would copy it.
            results += [*run_tasks(task, waiting), task(piece)]
            waiting = []
        else:
            waiting.append(piece)
    results += run_tasks(task, waiting)
    return _gathered(name_of(sources, "the meter"), results, settings)


class _FarmsOfFile(NamedTuple):
    path: Path
    column: str
    farms: list[Any]


class _Piece(NamedTuple):
    name: str
    outcome: Settings | Exception
    spans: pd.DataFrame
    locations: list[Location]
    said: dict[str, str]


def _n_rows(source: Source) -> float:
    if isinstance(source, pd.DataFrame):
        return len(source)
    if source.suffix.lower() == ".parquet":
        with suppress(ValueError, OSError):  # The reader says what is wrong with it.
            return import_extra("pyarrow.parquet", "io").read_metadata(source).num_rows
    return os.path.getsize(source) / _BYTES_A_ROW.get(source.suffix.lower(), _PLAIN_BYTES_A_ROW)


def _pieces(sources: list[Source], site: str) -> Iterator[Any]:
    """Several small files, or some farms of a large table; in the order of the sources."""
    batch: list[Source] = []
    size = 0.0
    for source in sources:
        n_rows = _n_rows(source)
        if batch and size + n_rows > PIECE_ROWS:
            yield batch
            batch, size = [], 0
        if n_rows > PIECE_ROWS and (parts := _by_farms(source, site)):
            yield from parts
        else:
            batch, size = [*batch, source], size + n_rows
    if batch:
        yield batch


def _by_farms(source: Source, site: str) -> Iterator[Any] | None:
    """A farm's rows stay together, as the hour that the clocks repeat must."""
    if isinstance(source, pd.DataFrame):
        column = _named(site, [*source.columns, *source.index.names])
        if column is None:
            return None
        labels = source[column] if column in source else source.index.get_level_values(column)
        codes = pd.factorize(labels, sort=True, use_na_sentinel=False)[0]
        piece = _piece_numbers(np.bincount(codes))[codes]
        return (source[piece == number] for number in np.unique(piece))
    if source.suffix.lower() != ".parquet":
        return None
    parquet = import_extra("pyarrow.parquet", "io")
    if (column := _named(site, parquet.read_schema(source).names)) is None:
        return None
    batches = parquet.ParquetFile(source).iter_batches(PIECE_ROWS, columns=[column])
    counts = pd.concat(batch[0].to_pandas().value_counts(dropna=False) for batch in batches)
    if counts.index.hasnans:  # a filter would lose those rows in silence
        return None
    counts = counts.groupby(counts.index.astype(object)).sum()
    farms = counts.index.groupby(_piece_numbers(counts.to_numpy()))
    return (_FarmsOfFile(source, column, own.tolist()) for own in farms.values())


def _named(site: str, names: list[Any]) -> Any:
    return next((name for name in names if name is not None and fold(name) == fold(site)), None)


def _piece_numbers(sizes: np.ndarray) -> np.ndarray:
    return ((np.cumsum(sizes) - sizes) // PIECE_ROWS).astype(np.int32)


def _read_piece(read: Reader, settings: Settings, folder: Path, piece: Any) -> _Piece:
    is_part = isinstance(piece, _FarmsOfFile)
    name = name_of(piece[:1] if is_part or isinstance(piece, list) else [piece], "the meter")
    with held_warnings() as said, telling(aloud=False):
        try:
            if is_part:
                piece = pd.read_parquet(piece.path, filters=[(piece.column, "in", piece.farms)])
            meter = read(piece, settings := deepcopy(settings))
        except (ValueError, OSError) as error:
            return _Piece(name, error, pd.DataFrame(), [], said)
    rows = meter.power.groupby(meter.farms.to_numpy()).indices
    spans = _spans(meter)
    locations = spill((meter.take(rows[farm]) for farm in spans.index), folder)
    return _Piece(name, settings, spans, locations, said)


def _gathered(name: str, pieces: list[_Piece], settings: Settings) -> Meters:
    found = [piece.outcome for piece in pieces if isinstance(piece.outcome, Settings)]
    for piece in pieces:
        if isinstance(error := piece.outcome, Exception):
            # An option would settle it, and the first fit is the time to ask.
            if not found or (getattr(error, "settings", None) and not settings.n_fitted):
                raise error
            warn(f"broken file: {piece.name}", f"Part of the meter is left out. {describe(error)}")
    pass_on_each([piece.said for piece in pieces], "parts of the meter")
    if len({each.zone is None for each in found}) > 1:
        raise ValueError("Only some of the meter's files state a zone. Pass timezone='UTC'.")
    read = [piece for piece in pieces if len(piece.spans)]
    if not read:
        return Meters(name, pd.DataFrame(columns=["first", "last", "seconds"]))
    spans = pd.concat(_in_zone(piece.spans, found[0].zone) for piece in read)
    if not settings.n_fitted:
        vars(settings).update(vars(found[0]))
    if not (settings.n_fitted or settings.sites):
        # One farm may be typed in another way in each file.
        spelt = {fold(farm): farm for farm in reversed(spans.index)}
        spans.index = pd.Index([spelt[fold(farm)] for farm in spans.index])
        settings.farms = sorted(spelt.values())
    locations: dict[str, list[Location]] = {}
    for farm, each in zip(spans.index, (at for p in read for at in p.locations), strict=True):
        locations.setdefault(farm, []).append(each)
    spans = spans.groupby(level=0).agg({"first": "min", "last": "max", "seconds": "min"})
    tell(f"{name}: read the measurements of {count(len(spans), 'farm')}.")
    return Meters(name, spans, None, locations)


def _in_zone(spans: pd.DataFrame, zone: str | None) -> pd.DataFrame:
    times = spans.select_dtypes("datetimetz")
    return spans.assign(**{name: column.dt.tz_convert(zone) for name, column in times.items()})


def _spans(meter: Meter) -> pd.DataFrame:
    stamps = meter.power.index.to_series().groupby(meter.farms.to_numpy())
    seconds = (meter.step or pd.Timedelta("1h")).total_seconds()
    return pd.DataFrame({"first": stamps.min(), "last": stamps.max(), "seconds": seconds})
