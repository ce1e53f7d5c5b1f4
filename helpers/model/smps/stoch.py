"""The stoch file: which numbers of the core are random, and their distribution."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from .core import BOUND_SIDES, Core, Entry
from .lines import Line, Lines, parse
from .scenarios import MAX_SAMPLE, Continuous, Discrete

SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
MODES = ("REPLACE", "ADD", "MULTIPLY")
LAWS: dict[str, Callable[[float, float], Any]] = {
    "UNIFORM": lambda low, high: stats.uniform(low, high - low),
    "NORMAL": lambda mean, variance: stats.norm(mean, np.sqrt(variance)),
    "LOGNORM": lambda mean, variance: stats.lognorm(np.sqrt(variance), scale=np.exp(mean)),
    "GAMMA": lambda scale, shape: stats.gamma(shape, scale=scale),
    "BETA": stats.beta,
}
USUAL_RHS = re.compile(r"RHS\d*|RIGHT")  # published stoch files use these whatever the core's name is
ROUNDING = 1e-4  # probabilities whose sum is further than this from 1 give a warning
TOLERANCE = 0.02  # and further than this, an error


@dataclass
class Source:
    """Entries that vary together, independently of all others: an INDEP entry, a block, or the scenarios."""

    line: Line
    label: str
    entries: dict[Entry, Line] = field(default_factory=dict)  # each with the line that first names it
    outcomes: list[dict[Entry, float]] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)  # the outcome that supplies missing values
    probabilities: list[float] = field(default_factory=list)
    law: Continuous | None = None

    def start_outcome(self, line: Line, probability: str, parent: int | None) -> None:
        if not 0 <= (value := line.value(probability)) <= 1:
            raise line.fault(f"the probability {probability} is not between 0 and 1")
        self.outcomes.append({})
        self.parents.append(parent)
        self.probabilities.append(value)

    def distribution(self, core: Core) -> Continuous | Discrete:
        if self.law:
            return self.law
        total = math.fsum(self.probabilities)
        fault = self.line.fault(f"the probabilities of {self.label} sum to {total:.6g}, not 1")
        if abs(total - 1) > TOLERANCE:
            raise ValueError(str(fault))
        if abs(total - 1) > ROUNDING:
            warnings.warn(f"{fault}; solve and sample will scale them", stacklevel=4)
        if len(self.outcomes) * len(self.entries) > MAX_SAMPLE:
            raise self.line.fault(f"the outcomes of {self.label} hold over {MAX_SAMPLE:,} numbers, the limit")
        place = {entry: j for j, entry in enumerate(self.entries)}
        values = np.tile([core[entry] for entry in place], (len(self.outcomes), 1))
        for row, outcome, parent in zip(values, self.outcomes, self.parents, strict=True):
            if parent is not None:
                row[:] = values[parent]
            row[[place[entry] for entry in outcome]] = list(outcome.values())
        for entry, j in place.items():
            if not np.isfinite(values[:, j]).all():
                raise self.entries[entry].fault(
                    "this entry is infinite in some scenarios; give it a value in each"
                )
        return Discrete(values, np.array(self.probabilities))


def read_stoch(path: Path, core: Core) -> list[Source]:
    """The independent sources of randomness, in the file's order.

    Period names are ignored: with two stages there is only one time at which anything is learnt.
    """
    return parse(path, SECTIONS, lambda lines: _Parser(core).parse(lines))


class _Parser:
    def __init__(self, core: Core) -> None:
        self.core = core
        self.sources: dict[str, Source] = {}  # by label
        self.owners: dict[Entry, Source] = {}
        self.scenarios: dict[str, int] = {}  # the place of each name among the outcomes

    def parse(self, lines: Lines) -> list[Source]:
        for header, line in lines:
            section = header.fields[0]
            if line is header:
                law, self.mode = ("", "") if section in ("STOCH", "NAME") else _options(header)
                source = None
            elif not law:
                raise line.expected("the section INDEP, BLOCKS or SCENARIOS")
            elif section == "INDEP":
                self.independent(line, law)
            elif self.code(line) == ("BL" if section == "BLOCKS" else "SC"):
                source = self.block(line) if section == "BLOCKS" else self.scenario(line)
            elif source is None:
                raise line.expected(f"a line that starts with {'BL' if section == 'BLOCKS' else 'SC'}")
            elif self.code(line) in BOUND_SIDES:
                entries, rest = self.bound(line)
                if len(rest) != 1:
                    raise line.expected("a type of bound, a vector's name, a column and a value")
                self.record(source, line, entries, line.value(rest[0]))
            else:
                for row, value in line.pairs(line.fields[1:]):
                    self.record(source, line, [self.entry(line, row)], value)
        return list(self.sources.values())

    def independent(self, line: Line, law: str) -> None:
        wanted = "a column or RHS, a row, a value, a period and a probability"
        if len(line.fields) < 4:
            raise line.expected(wanted)
        if self.code(line) in BOUND_SIDES:
            entries, rest = self.bound(line)
        else:
            entries = [self.entry(line, line.fields[1])]
            rest = line.fields[2:]
        if len(rest) not in (2, 3):
            raise line.expected(wanted)
        source = self.source(line, " and ".join(repr(name_entry(entry)) for entry in entries))
        if source.law or (source.outcomes and law != "DISCRETE"):
            raise line.fault(f"{source.label} already has a distribution, from line {source.line.number}")
        if law == "DISCRETE":
            source.start_outcome(line, rest[-1], None)
            self.record(source, line, entries, line.value(rest[0]))
            return
        with np.errstate(all="ignore"):
            frozen = LAWS[law](line.value(rest[0]), line.value(rest[-1]))
            shift, scale = np.array([self.change(entry) for entry in entries]).T
            source.law = Continuous(frozen, shift, scale)
            if not np.isfinite(source.law.mean()).all():
                raise line.fault(f"{rest[0]} and {rest[-1]} do not define a {law} distribution of this entry")
        for entry in entries:
            self.claim(source, line, entry)

    def block(self, line: Line) -> Source:
        if len(line.fields) not in (3, 4):
            raise line.expected("BL, the block's name, a period and a probability")
        source = self.source(line, f"the block {line.fields[1]!r}")
        source.start_outcome(line, line.fields[-1], 0 if source.outcomes else None)
        return source

    def scenario(self, line: Line) -> Source:
        if len(line.fields) not in (4, 5):
            raise line.expected("SC, the scenario's name, its parent, a probability and a period")
        name, parent = (text.strip("'\"") for text in line.fields[1:3])
        if name in self.scenarios:
            raise line.fault(f"there is already a scenario named {name!r}")
        if parent not in self.scenarios and parent.upper() != "ROOT":
            raise line.fault(f"the parent {parent!r} is neither ROOT nor an earlier scenario")
        source = self.source(line, "the scenarios")
        source.start_outcome(line, line.fields[3], self.scenarios.get(parent))
        self.scenarios[name] = len(self.scenarios)
        return source

    def code(self, line: Line) -> str:
        """The line's first field as a keyword, unless it is the name of a column that only looks like one."""
        first, *rest = line.fields
        return "" if first in self.core.columns and rest and rest[0] in self.core.rows else first.upper()

    def entry(self, line: Line, row: str) -> Entry:
        name = line.fields[0]
        vectors = self.core.vectors
        self.core.row(row, line)
        if name in self.core.columns:
            if name in (vectors.get("RHS"), vectors.get("RANGES")):
                raise line.fault(f"{name!r} names both a column and a vector of the core; rename one")
            return Entry("COLUMNS", row, name)
        for section in ("RHS", "RANGES"):
            if name.upper() == vectors.get(section, "").upper():
                return Entry(section, row)
        if USUAL_RHS.fullmatch(name.upper()):
            return Entry("RHS", row)
        rhs = vectors.get("RHS", "RHS")
        raise line.fault(f"{name!r} is neither a column of the core file nor its right-hand side, {rhs!r}")

    def bound(self, line: Line) -> tuple[list[Entry], list[str]]:
        kind, *rest = line.fields
        if kind.upper() not in ("LO", "UP", "FX") or len(rest) < 2:
            raise line.expected("a random bound of type LO, UP or FX, with its column and value")
        unnamed = rest[0] in self.core.columns and rest[0] != self.core.vectors.get("BOUNDS")
        column, *rest = rest if unnamed else rest[1:]
        self.core.column(column, line)
        return [Entry(side, column=column) for side in BOUND_SIDES[kind.upper()]], rest

    def source(self, line: Line, label: str) -> Source:
        return self.sources.setdefault(label, Source(line, label))

    def change(self, entry: Entry) -> tuple[float, float]:
        """The shift and scale that turn a number in this section into the entry's value."""
        shift = self.core[entry] if self.mode == "ADD" else 0.0
        scale = self.core[entry] if self.mode == "MULTIPLY" else 1.0
        return shift, scale

    def record(self, source: Source, line: Line, entries: list[Entry], value: float) -> None:
        for entry in entries:
            self.claim(source, line, entry)
            shift, scale = self.change(entry)
            if source.outcomes[-1].setdefault(entry, shift + scale * value) != shift + scale * value:
                raise line.fault(f"{name_entry(entry)!r} has two values in one outcome of {source.label}")

    def claim(self, source: Source, line: Line, entry: Entry) -> None:
        if (owner := self.owners.setdefault(entry, source)) is not source:
            earlier = owner.entries[entry].number
            raise line.fault(f"{name_entry(entry)!r} already has a distribution, from line {earlier}")
        source.entries.setdefault(entry, line)


def name_entry(entry: Entry) -> str:
    """What a random entry is called in ``problem.uncertain``."""
    kind, row, column = entry
    names = {"RHS": row, "COLUMNS": f"{column} in {row}", "RANGES": f"range of {row}"}
    return names.get(kind) or f"{'lower' if kind == 'LO' else 'upper'} bound of {column}"


def _options(header: Line) -> tuple[str, str]:
    section, *words = (word.upper() for word in header.fields)
    mode = words.pop() if words and words[-1] in MODES else "REPLACE"
    law = " ".join(words).replace("LOGNORMAL", "LOGNORM") or "DISCRETE"
    known = ["DISCRETE", *LAWS] if section == "INDEP" else ["DISCRETE"]
    if law not in known:
        raise header.fault(
            f"{section} {law} is not supported; {section} takes {', '.join(known)}, "
            f"then one of {', '.join(MODES)}"
        )
    return law, mode
