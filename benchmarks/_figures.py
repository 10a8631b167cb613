"""A benchmark's figures, each judged against its limit and against the recorded run."""

import json
import math
import operator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "between": lambda value, ends: ends[0] <= value <= ends[1],
}


class Kind(NamedTuple):
    """How a figure is printed, how much worse a rerun may make it, and how near a tie is."""

    form: str
    tolerance: float
    relative: bool = False
    tie: float = 0


KINDS = {
    "loss": Kind("{:.4g}", 0.01, relative=True, tie=0.001),
    "change": Kind("{:+.2%}", 0.01, tie=0.001),
    "share": Kind("{:.1%}", 0.02),
    "percent": Kind("{:.3g} %", 2),
    "seconds": Kind("{:.3g} s", 1, relative=True),
    "ratio": Kind("{:.3g} times", 1, relative=True),
    "gigabytes": Kind("{:.3g} GB", 0.3, relative=True),
    # Only its limit judges a rounding error, a count, or a yes or no.
    "number": Kind("{:.3g}", math.inf),
    "truth": Kind("", math.inf),
}


@dataclass(frozen=True)
class Figure:
    """A measured value, which should stand in `relation` to `limit`, if it has one."""

    value: float
    relation: str
    limit: Any
    kind: str
    required: bool

    @property
    def holds(self) -> bool:
        return self.limit is None or RELATIONS[self.relation](self.value, self.limit)

    @property
    def verdict(self) -> str:
        if self.limit is None:
            return "measured"
        if self.required and not self.holds:
            return "MISSED"
        if self.relation in ("<", ">"):
            kind = KINDS[self.kind]
            if abs(self.value - self.limit) <= kind.tie * (self.limit if kind.relative else 1):
                return "tie"
        return "met" if self.holds else "not reached"

    def is_worse_than(self, recorded: "Figure") -> bool:
        """Whether it has fallen behind by more than its kind's tolerance."""
        now, then, kind = self.value, recorded.value, KINDS[self.kind]
        if self.relation == "between":
            now, then = (abs(value - sum(self.limit) / 2) for value in (now, then))
        elif self.relation.startswith(">"):
            now, then = then, now
        return not now - then <= kind.tolerance * (abs(then) if kind.relative else 1)

    def __str__(self) -> str:
        if self.kind == "truth":
            return "yes" if self.value else "no"
        form = KINDS[self.kind].form.format
        if self.limit is None:
            return form(self.value)
        ends = self.limit if self.relation == "between" else [self.limit]
        return f"{form(self.value)} (wanted {self.relation} {' and '.join(map(form, ends))})"


Figures = dict[str, Figure]


def compare(figures: Figures, recorded: Figures) -> tuple[list[str], list[str]]:
    """What fails the run, and the aims that are not reached but are no worse than recorded."""
    failures = [f"no longer measured: {name}" for name in recorded if name not in figures]
    unreached = []
    for name, figure in figures.items():
        before, line = recorded.get(name), f"{name}: {figure}"
        if before and figure.is_worse_than(before):
            failures.append(f"WORSE: {line}; recorded: {before}")
        elif figure.verdict == "MISSED":
            failures.append(f"MISSED: {line}")
        elif figure.verdict not in ("met", "measured"):
            unreached.append(f"{figure.verdict}: {line}")
    return failures, unreached


def load(path: Path) -> dict[str, Figures]:
    """Each script's figures by name; none if there is no such file."""
    scripts = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return {
        script: {name: Figure(**fields) for name, fields in figures.items()}
        for script, figures in scripts.items()
    }


def save(path: Path, script: str, figures: Figures) -> None:
    """Replace one script's figures in the file."""
    scripts = dict(sorted((load(path) | {script: figures}).items()))
    path.write_text(json.dumps(scripts, indent=1, default=asdict) + "\n", "utf-8")
