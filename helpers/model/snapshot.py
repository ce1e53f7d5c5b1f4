"""Copy the numbers out of one PuLP model.

A snapshot is taken for every row that is checked, so it holds only flat lists. Two snapshots nearly always
have the same layout, and are then compared by position. That saves seconds on a model of 2,000 products.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite
from typing import NamedTuple

import pulp

from .inputs import INFINITE, shortlist

Variable = tuple[str, int]  # the name, and a count that tells variables of the same name apart

OF_VARIABLE = ("lower", "upper", "integer")
NO_BOUND = {"lower": -inf, "upper": inf}
DESCRIPTIONS = {
    "cost": "the cost of {name!r}",
    "coefficient": "the coefficient of {name!r} in row {row}",
    "constant": "the constant in the objective",
    "rhs": "the right-hand side of row {row}",
    "lower": "the lower bound of {name!r}",
    "upper": "the upper bound of {name!r}",
    "integer": "the category of {name!r}",  # 1 for an integer variable
}


class Entry(NamedTuple):
    """The position of one number in a model."""

    kind: str  # one of DESCRIPTIONS
    row: int = -1
    variable: Variable = ("", 0)


@dataclass
class Snapshot:
    """The model of one scenario, free of PuLP objects."""

    name: str
    sense: int
    row_names: list[str | None]
    row_senses: list[int]
    names: list[str]  # of the variables
    terms: list[list[int]]  # the variables in the objective and in each row, by their position in ``names``
    values: list[float]  # all the numbers, in the order of ``entries``

    @cached_property
    def variables(self) -> list[Variable]:
        namesakes: Counter[str] = Counter()
        variables = []
        for name in self.names:
            variables.append((name, namesakes[name]))
            namesakes[name] += 1
        return variables

    @cached_property
    def entries(self) -> list[Entry]:
        objective, *rows = self.terms
        return [
            *(Entry("cost", variable=self.variables[j]) for j in objective),
            *(Entry("coefficient", i, self.variables[j]) for i, row in enumerate(rows) for j in row),
            Entry("constant"),
            *(Entry("rhs", i) for i in range(len(rows))),
            *(Entry(kind, variable=variable) for kind in OF_VARIABLE for variable in self.variables),
        ]

    @cached_property
    def numbers(self) -> dict[Entry, float]:
        return dict(zip(self.entries, self.values, strict=True))

    @cached_property
    def rows(self) -> list[str]:
        """What to call each row in a message. A row without a name is identified by its variables."""
        rows = []
        for i, name in enumerate(self.row_names, 1):
            used = shortlist(sorted(self.names[j] for j in self.terms[i]), 3)
            rows.append(repr(name) if name and not name.startswith("_C") else f"'_C{i}' (on {used})")
        return rows

    def describe(self, entry: Entry) -> str:
        row = self.rows[entry.row] if entry.row >= 0 else None
        return DESCRIPTIONS[entry.kind].format(name=entry.variable[0], row=row)

    def differences(self, other: "Snapshot") -> dict[Entry, float | None]:
        """The numbers of ``other`` that are not the same as these, and None for each that it lacks."""
        if (other.names, other.terms) == (self.names, self.terms):
            pairs = zip(self.entries, self.values, other.values, strict=True)
            return {entry: new for entry, old, new in pairs if new != old}
        return {entry: other.numbers.get(entry) for entry, _ in other.numbers.items() ^ self.numbers.items()}


def take_snapshot(model: pulp.LpProblem) -> Snapshot:
    objective = model.objective
    if isinstance(objective, pulp.LpVariable):  # PuLP 3 allows a bare variable
        objective = pulp.lpSum([objective])
    rows = model.constraints()

    variables: list[pulp.LpVariable] = []
    places: dict[int, int] = {}  # by hash, since == on variables makes a constraint
    terms: list[list[int]] = []
    values = []
    for expression in (objective, *rows):
        terms.append([])
        for variable, coefficient in expression.items():
            place = places.setdefault(hash(variable), len(variables))
            if place == len(variables):
                variables.append(variable)
            terms[-1].append(place)
            values.append(coefficient)
    values += [objective.constant, *(-row.constant for row in rows)]
    lower = [_bound(variable.lowBound, -inf) for variable in variables]
    upper = [_bound(variable.upBound, inf) for variable in variables]
    integer = [_is_integer(variable) for variable in variables]

    snapshot = Snapshot(
        name=model.name,
        sense=model.sense,
        row_names=[row.name for row in rows],
        row_senses=[row.sense for row in rows],
        names=[variable.name for variable in variables],
        terms=terms,
        values=values + lower + upper + integer,
    )
    if not (all(map(isfinite, values)) and all(x < inf for x in lower) and all(x > -inf for x in upper)):
        _refuse_not_finite(snapshot)
    return snapshot


def _is_integer(variable: pulp.LpVariable) -> bool:
    """PuLP stores a binary as an integer. Version 3 keeps any other word, and solves it as continuous."""
    if variable.cat not in (pulp.LpContinuous, pulp.LpInteger):
        raise ValueError(
            f"the category of {variable.name!r} is {variable.cat!r}, which PuLP's solvers ignore; "
            "make the variable with cat='Continuous', 'Integer' or 'Binary'"
        )
    return variable.cat == pulp.LpInteger


def _bound(value: float | None, none: float) -> float:
    if value is None:
        return none
    return value * inf if abs(value) >= INFINITE else value


def _refuse_not_finite(snapshot: Snapshot) -> None:
    for entry, value in snapshot.numbers.items():
        if not isfinite(value) and value != NO_BOUND.get(entry.kind):
            raise ValueError(f"{snapshot.describe(entry)} is {value}")
