"""The core file: the LP of one scenario, in MPS format.

HiGHS and PuLP read this format too. But each refuses some published files, and ignores errors such as a
coefficient that is given twice. They also forget the names of the vectors, to which the stoch file refers.
"""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..inputs import shortlist
from .lines import Line, Lines, parse

SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
BOUND_SIDES = {"LO": ["LO"], "UP": ["UP"], "FX": ["LO", "UP"], "MI": ["LO"], "PL": ["UP"], "FR": ["LO", "UP"]}
NO_BOUND = {"LO": -math.inf, "UP": math.inf}
INTEGER_BOUNDS = {"LI": "LO", "UI": "UP", "BV": "BV"}  # each with the bound that it sets


class Entry(NamedTuple):
    """The position of a number in the LP. Its kind is COLUMNS, RHS, RANGES, LO or UP."""

    kind: str
    row: str = ""
    column: str = ""


@dataclass
class Core:
    """An LP as its file gives it, with rows and columns in the file's order."""

    name: str
    sense: int = 1
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)  # the type of each: N, L, G or E
    columns: dict[str, None] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)  # the integer columns
    numbers: dict[Entry, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)  # the names used in RHS, RANGES and BOUNDS

    def __getitem__(self, entry: Entry) -> float:
        return self.numbers.get(entry, math.inf if entry.kind == "UP" else 0.0)

    def row(self, name: str, line: Line) -> str:
        if name not in self.rows:
            raise line.fault(f"the core file has no row {name!r}")
        return name

    def column(self, name: str, line: Line) -> str:
        if name not in self.columns:
            raise line.fault(f"the core file has no column {name!r}")
        return name


def read_core(path: Path) -> Core:
    """The LP in an MPS file. Its objective is the first N row, unless OBJNAME names another."""
    core = parse(path, SECTIONS, lambda lines: _parse(lines, Core(path.name.partition(".")[0])))
    core.objective = core.objective or next((row for row, kind in core.rows.items() if kind == "N"), "")
    if core.rows.get(core.objective) != "N":
        raise ValueError(f"{path.name}: ROWS has no objective row {core.objective or 'at all'} (type N)")
    _settle_bounds(core, path.name)
    return core


def _settle_bounds(core: Core, file: str) -> None:
    """Apply the format's two surprising defaults, each with a warning, and refuse contradictory bounds."""
    bounded = {entry.column for entry in core.numbers if entry.kind in NO_BOUND}
    if binary := [column for column in core.columns if column in core.integers and column not in bounded]:
        message = (
            f"{file}: the integer columns {shortlist(binary)} have no bounds, so they are taken as "
            "binary, as HiGHS takes them; give them a PL or UP bound if they are not"
        )
        warnings.warn(message, stacklevel=4)
        core.numbers |= {Entry("UP", column=column): 1.0 for column in binary}
    for column in core.columns:
        lower = Entry("LO", column=column)
        upper = Entry("UP", column=column)
        if core[upper] < 0 and lower not in core.numbers:
            core.numbers[lower] = -math.inf
            message = f"{file}: {column!r} has a negative upper bound, so its lower bound is taken as -inf"
            warnings.warn(message, stacklevel=4)
        if core[lower] > core[upper] or core[lower] == math.inf or core[upper] == -math.inf:
            raise ValueError(f"{file}: no value of {column!r} lies between its lower and upper bounds")


def _parse(lines: Lines, core: Core) -> Core:
    integers = False
    for header, line in lines:
        section = header.fields[0]
        fields = line.fields[1:] if line is header else line.fields
        if not fields:
            continue
        if section == "OBJSENSE":
            if fields[0].upper() not in SENSES:
                raise line.expected("MIN or MAX")
            core.sense = SENSES[fields[0].upper()]
        elif section == "OBJNAME":
            core.objective = " ".join(fields)
        elif line is header:
            core.name = fields[0] if section == "NAME" else core.name
        elif section == "NAME":
            raise line.expected("the section ROWS")
        elif section == "ROWS":
            _add_row(core, line)
        elif section == "BOUNDS":
            _add_bound(core, line)
        elif section in ("RHS", "RANGES"):
            _add_sides(core, line, section)
        elif len(fields) > 1 and fields[-2].upper().strip("'\"") == "MARKER" and fields[-2] not in core.rows:
            marker = fields[-1].upper().strip("'\"")
            if marker not in ("INTORG", "INTEND"):
                raise line.fault(f"the marker {marker} is not supported; use INTORG and INTEND")
            integers = marker == "INTORG"
        else:
            _add_coefficients(core, line, integers)
    return core


def _add_coefficients(core: Core, line: Line, is_integer: bool) -> None:
    column, *pairs = line.fields
    core.columns[column] = None
    if is_integer:
        core.integers.add(column)
    for row, value in line.pairs(pairs):
        _set(core, line, Entry("COLUMNS", core.row(row, line), column), value)


def _add_row(core: Core, line: Line) -> None:
    if len(line.fields) != 2 or line.fields[0].upper() not in ("N", "L", "G", "E"):
        raise line.expected("a row's type (N, L, G or E) and its name")
    kind, name = line.fields
    if name in core.rows:
        raise line.fault(f"there is already a row named {name!r}")
    core.rows[name] = kind.upper()


def _add_sides(core: Core, line: Line, section: str) -> None:
    named = len(line.fields) % 2  # the vector's name may be left out
    for row, value in line.pairs(line.fields[named:], infinite=True):
        kind = core.rows[core.row(row, line)]
        if section == "RHS" and math.isinf(value) and kind != ("L" if value > 0 else "G"):
            raise line.fault(f"the right-hand side of {row!r} cannot be {value}")
        _set(core, line, Entry(section, row), value)
    if named:
        _one_vector(core, line, section, line.fields[0])


def _add_bound(core: Core, line: Line) -> None:
    code, *names = line.fields
    code = code.upper()
    if code == "SC":
        column = next((name for name in names if name in core.columns), "?")
        raise line.fault(f"{column!r} is a semi-continuous variable; write it with a binary variable instead")
    if code not in BOUND_SIDES | INTEGER_BOUNDS:
        raise line.expected(f"a type of bound ({', '.join(BOUND_SIDES | INTEGER_BOUNDS)})")
    kind = INTEGER_BOUNDS.get(code, code)

    needs_value = kind in ("LO", "UP", "FX")
    ends_in_value = len(names) == 2 and names[1] not in core.columns and names[0] in core.columns
    has_value = needs_value or len(names) == 3 or ends_in_value
    if len(names) - has_value not in (1, 2):
        raise line.expected("a type of bound, a vector's name, a column and a value")
    value = line.value(names.pop(), infinite=True) if has_value else 0.0
    column = core.column(names.pop(), line)
    if names:
        _one_vector(core, line, "BOUNDS", names[0])

    if code in INTEGER_BOUNDS:
        core.integers.add(column)
    if kind == "BV":
        bounds = {"LO": 0.0, "UP": 1.0}
    else:
        bounds = {side: value if needs_value else NO_BOUND[side] for side in BOUND_SIDES[kind]}
    for side, bound in bounds.items():
        core.numbers[Entry(side, column=column)] = bound


def _one_vector(core: Core, line: Line, section: str, name: str) -> None:
    if (first := core.vectors.setdefault(section, name)).upper() != name.upper():
        raise line.fault(f"{section} has a second vector, {name!r} after {first!r}; keep only one")


def _set(core: Core, line: Line, entry: Entry, value: float) -> None:
    """A right-hand side may be repeated. A coefficient may not, since some readers would add the two."""
    if entry in core.numbers and (entry.column or core.numbers[entry] != value):
        raise line.fault(f"row {entry.row!r} has a second value for {entry.column or entry.kind!r}")
    core.numbers[entry] = value
