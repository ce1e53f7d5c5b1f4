"""From a function that builds a PuLP model to the arrays of a two-stage problem.

The function is a black box. A :class:`Prober` calls it at the example, and again with other values of the
quantities, to find the slope of each number of the model by finite differences. An :class:`Entry` names one
such number: a cost, a bound, a coefficient or a right-hand side.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Array, Model
from .building import Build
from .draft import Affine, Column, Draft, Row, Stage
from .example import read_example
from .inputs import shortlist
from .names import find_first_stage, natural_order
from .probing import Prober
from .row_check import RowCheck
from .slopes import learn_slopes
from .snapshot import Entry, Variable
from .units import typical_sizes

NEARBY = 0.05  # a short move from the example, as a share of the column's range


def read_pulp(
    build: Build, first_stage: str | Iterable[str], example: Any, known: Any = ()
) -> tuple[Model, RowCheck]:
    """The arrays of the model that ``build`` makes, and their check; see :meth:`TwoStage.from_pulp`."""
    given = read_example(example, known)

    # 1. Learn how each number of the model depends on the scenario.
    prober = Prober(build, given)
    if given.history is None:
        learn_slopes(prober)
        check = RowCheck(prober)
    else:
        check = _learn_from_history(prober, given.history)

    # 2. Sort the variables into the two stages.
    variables = [entry.variable for entry in prober.numbers if entry.kind == "lower"]  # one for each
    variables.sort(key=natural_order)
    first = find_first_stage(first_stage, variables)
    second = {variable: variable[0] for variable in variables if variable not in first}  # with names

    # 3. Refuse dependence that is not allowed, or not affine. A history has been checked for that in step 1.
    _check_dependence(prober, first)
    if given.history is None:
        prober.confirm_affine()

    # 4. Write down the columns and rows, and make the arrays.
    draft = Draft(
        name=prober.base.name,
        sense=prober.base.sense,
        first=[_column(prober, variable, name) for variable, name in first.items()],
        second=[_column(prober, variable, name) for variable, name in second.items()],
        rows=_rows(prober, [*first, *second], len(first)),
        constant=prober.affine(Entry("constant")),
    )
    model = draft.model(given.names, given.values, given.named, given.known)
    sizes = None if given.history is None else typical_sizes(given.history)
    return replace(model, sizes=sizes), check


def _learn_from_history(prober: Prober, history: Array) -> RowCheck:
    """Measure the slopes between values of the history, and check them on its rows.

    Long moves give the most precise slopes. But moving one column alone can make a row unlike any real one,
    such as more sun than demand, so short moves are tried next.
    """
    columns = np.arange(history.shape[1])
    distance = np.abs(history - prober.example.values)
    farthest = distance.argmax(axis=0)  # for each column, the row whose value it is moved to
    off_target = np.abs(distance - NEARBY * np.ptp(history, axis=0))
    nearby = np.where(distance > 0, off_target, np.inf).argmin(axis=0)
    for rows in (farthest, nearby):
        try:
            learn_slopes(prober, history[rows, columns])
            check = RowCheck(prober)
            check.check(history, prober.example.labels)
        except ValueError as error:
            failure = error
        else:
            return check
    raise failure


def _check_dependence(prober: Prober, first: dict[Variable, str]) -> None:
    """Refuse a model in which a number that must be fixed depends on the scenario."""
    example = prober.example
    for entry, slopes in prober.slopes.items():
        causes = [example.names[k] for k in slopes]
        uncertain = [name for name in causes if name not in example.known]
        subject = prober.base.describe(entry)
        if entry.kind == "integer":
            raise ValueError(f"{subject} depends on {shortlist(causes)}, but it must be fixed")
        if entry.kind == "coefficient" and entry.variable not in first:
            raise ValueError(
                f"{subject} depends on the {'uncertain' if uncertain else 'known'} "
                f"{shortlist(uncertain or causes)}, but the coefficients of second-stage variables (the "
                "recourse matrix W) must be fixed"
            )
        if entry.kind in ("lower", "upper") and entry.variable in first and uncertain:
            raise ValueError(
                f"{subject} depends on the uncertain {shortlist(uncertain)}, but a first-stage variable is "
                "chosen before the scenario is known. List what is known by then in known=[...]"
            )


def _column(prober: Prober, variable: Variable, name: str) -> Column:
    """A variable with its fixed bounds. A bound that depends on the scenario becomes a row instead."""
    lower = prober.affine(Entry("lower", variable=variable))
    upper = prober.affine(Entry("upper", variable=variable))
    return Column(
        name=name,
        cost=prober.affine(Entry("cost", variable=variable)),
        lower=-np.inf if lower.slopes else lower.constant,
        upper=np.inf if upper.slopes else upper.constant,
        integer=bool(prober.numbers[Entry("integer", variable=variable)]),
    )


def _rows(prober: Prober, variables: list[Variable], n_z: int) -> list[Row]:
    """The constraints, followed by the bounds that depend on the scenario."""
    base = prober.base
    place = {variable: j for j, variable in enumerate(variables)}
    n_uncertain = len(prober.example.names) - len(prober.example.known)

    def row(name: str, terms: dict[int, Affine], sense: int, side: Affine) -> Row:
        return Row(name, terms, sense, side, _stage(terms, side, n_z, n_uncertain))

    terms: list[dict[int, Affine]] = [{} for _ in base.rows]
    for entry in sorted(prober.numbers | prober.slopes):
        if entry.kind == "coefficient":
            terms[entry.row][place[entry.variable]] = prober.affine(entry)
    rows = [
        row(name, terms[i], base.row_senses[i], prober.affine(Entry("rhs", i)))
        for i, name in enumerate(base.rows)
    ]
    for entry in sorted(prober.slopes):
        if entry.kind in ("lower", "upper"):
            alone = {place[entry.variable]: Affine(1.0)}
            sense = 1 if entry.kind == "lower" else -1
            rows.append(row(base.describe(entry), alone, sense, prober.affine(entry)))
    return rows


def _stage(terms: dict[int, Affine], side: Affine, n_z: int, n_uncertain: int) -> Stage:
    """A row belongs to the first stage if it has no second-stage variable and no uncertain value."""
    has_recourse = any(j >= n_z and term.constant for j, term in terms.items())
    quantities = [k for number in (side, *terms.values()) for k in number.slopes]
    if has_recourse or any(k < n_uncertain for k in quantities):
        return Stage.SECOND
    return Stage.KNOWN if quantities else Stage.FIRST
