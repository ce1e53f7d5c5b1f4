"""Join the three files into a model and its scenarios, and refuse randomness where it is not allowed."""

import math
from collections import defaultdict
from collections.abc import Iterator

from ..arrays import Array, Model
from ..draft import Affine, Column, Draft, Row, Stage
from .core import Core, Entry
from .scenarios import Continuous, Discrete
from .stages import FirstStage
from .stoch import Source, name_entry

SENSES = {"L": -1, "E": 0, "G": 1}


def split_randomness(
    core: Core, first: FirstStage, sources: list[Source]
) -> tuple[list[Entry], list[Discrete | Continuous]]:
    """The random entries and their distributions.

    Files often repeat a cost or a coefficient with one value in every scenario. That value goes to the core.
    """
    entries = []
    factors = []
    for source in sources:
        factor = source.distribution(core)
        varies = factor.varies()
        usual = factor.values[0] if isinstance(factor, Discrete) else factor.mean()
        kept = []
        for j, (entry, line) in enumerate(source.entries.items()):
            if core.rows.get(entry.row) == "N" and entry.row != core.objective:
                continue
            is_cost = entry.kind == "COLUMNS" and entry.row == core.objective
            refusal = None if is_cost else _must_be_fixed(entry, first)
            if refusal and varies[j]:
                raise ValueError(str(line.fault(refusal)))
            if (refusal or is_cost) and not varies[j]:
                core.numbers[entry] = float(usual[j])
            else:
                kept.append(j)
                entries.append(entry)
        if kept:
            factors.append(factor.select(kept))
    return entries, factors


def _must_be_fixed(entry: Entry, first: FirstStage) -> str | None:
    kind, row, column = entry
    if kind == "COLUMNS" and column not in first.columns:
        return f"the coefficient of {column!r} in {row!r} is random, but the recourse matrix W must be fixed"
    if row in first.rows or (not row and column in first.columns):
        return f"{name_entry(entry)!r} is random, but the first stage comes before the scenario is known"
    if kind == "RANGES":
        return f"the range of {row!r} is random, which is not supported; write it as two rows"
    return None


def assemble(core: Core, first: FirstStage, random: list[Entry], example: Array) -> Model:
    """The arrays of the problem in which ``xi[k]`` is the value of the entry ``random[k]``."""
    quantity = {entry: k for k, entry in enumerate(random)}
    names = sorted(core.columns, key=lambda name: name not in first.columns)
    place = {name: j for j, name in enumerate(names)}

    def number(entry: Entry, sign: float = 1.0, offset: float = 0.0) -> Affine:
        if entry in quantity:
            return Affine(offset, {quantity[entry]: sign})
        return Affine(sign * core[entry] + offset)

    def column(name: str) -> Column:
        lower = Entry("LO", column=name)
        upper = Entry("UP", column=name)
        return Column(
            name=name,
            cost=number(Entry("COLUMNS", core.objective, name)),
            lower=-math.inf if lower in quantity else core[lower],
            upper=math.inf if upper in quantity else core[upper],
            integer=name in core.integers,
        )

    terms: dict[str, dict[int, Affine]] = defaultdict(dict)
    for entry in core.numbers | quantity:
        if entry.kind == "COLUMNS":
            terms[entry.row][place[entry.column]] = number(entry)
    rows = []
    for name, kind, side, offset in _rows(core, quantity):
        left = {place[side.column]: Affine(1.0)} if side.column else terms[side.row]
        stage = Stage.FIRST if side.row in first.rows else Stage.SECOND
        rows.append(Row(name, left, SENSES[kind], number(side, offset=offset), stage))

    n_z = len(first.columns)
    draft = Draft(
        name=core.name,
        sense=core.sense,
        first=[column(name) for name in names[:n_z]],
        second=[column(name) for name in names[n_z:]],
        rows=rows,
        constant=number(Entry("RHS", core.objective), sign=-1.0),  # by convention it holds minus the constant
    )
    return draft.model(tuple(map(name_entry, random)), example)


def _rows(core: Core, random: dict[Entry, int]) -> Iterator[tuple[str, str, Entry, float]]:
    """Each row's name and type, and its right-hand side as an entry plus an offset.

    A row with a range becomes two rows, and a random bound becomes a row.
    """
    for name, kind in core.rows.items():
        side = Entry("RHS", name)
        width = core.numbers.get(Entry("RANGES", name))
        if kind == "N" or (math.isinf(core[side]) and side not in random):
            continue
        if width is None or width == 0:
            yield name, kind if width is None else "E", side, 0.0
            continue
        rises = kind == "G" or (kind == "E" and width > 0)
        yield name, "G" if rises else "L", side, 0.0
        if math.isfinite(width):
            yield f"range of {name}", "L" if rises else "G", side, abs(width) if rises else -abs(width)
    for entry in random:
        if entry.kind in ("LO", "UP"):
            yield name_entry(entry), "G" if entry.kind == "LO" else "L", entry, 0.0
