"""Compare methods on held-out rows of one's own data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from ..forecast.dates import dates_of
from ..forecast.features import Encoder, as_table
from ..model.arrays import Array
from ..model.inputs import check_share, shortlist
from ..policies.base import final_policy, progress_bar
from ..policies.history import read_history
from ..policies.selection import Fold
from ..solve.engine import Engine
from ..solve.two_stage import TwoStage, check_problem
from .backtest import Backtest, rolling_in
from .findings import Findings
from .folds import folds_in_time, periods_of, random_fold
from .methods import DEFAULT_METHODS, FORESIGHT, ROLLING_METHODS, check_methods, make_policy
from .per_item import PerItem

SHUFFLED = " These dated rows were split at random, which flatters: trust a test with in_time_order=True."


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What :func:`compare` found. Printing it shows the table and the verdict.

    Attributes
    ----------
    table
        A row for each method, best first, and one for perfect foresight. ``cost`` is the mean objective on
        the held-out rows, in the model's own sense. ``gain`` is by how much that is better than SAA's, with
        an interval from ``low`` to ``high``. ``gap_closed`` is the gain as a share of perfect foresight's.
        ``gain_over_LS`` is the gain over planning for the least-squares forecast. ``note`` says why a
        method has no figures. Perfect foresight knows a row's demand when it decides that row, and no
        later row's. With ``carry`` it too lives with its own stock, and with ``carry`` or ``paid`` it is a
        baseline that a method can beat, by saving stock for a later day.
    costs
        Each method's objective on each held-out row. It is infinite where a hard constraint was broken.
    best
        Of the methods whose gain is clear, the one with the largest. ``"SAA"`` if there is none. Only
        the methods that broke a hard constraint least often count, and that may rule out SAA.
    policy
        That method, not yet fitted: fit it to all the rows.
    verdict
        The finding in words, and what it assumes.
    objective
        ``"profit"`` if the model maximises, and ``"cost"`` if it minimises.
    gains
        Each method's gain over SAA on each held-out row, by date if the test was in time order.
    decisions
        The best method's decision for each held-out row.
    in_time_order
        Whether the test was.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> compare(newsvendor(), np.zeros(30), np.arange(30), methods=["AD"]).best
    'SAA'
    """

    table: pd.DataFrame
    costs: pd.DataFrame
    best: str
    policy: Any
    verdict: str
    objective: str = "cost"
    gains: pd.DataFrame = field(default_factory=pd.DataFrame)
    decisions: pd.DataFrame = field(default_factory=pd.DataFrame)
    in_time_order: bool = False

    def plot(self) -> Any:
        """Draw the leaders' cumulative gain over time, or after a random split each gain's interval."""
        from .plots import plot_cumulative, plot_intervals  # Matplotlib is an optional extra.

        if self.in_time_order:
            return plot_cumulative(self.gains, self.objective)
        return plot_intervals(self.table, self.objective)

    def __repr__(self) -> str:
        table = self.table.rename(columns={"cost": self.objective})
        return f"{table.to_string(float_format='{:.4g}'.format)}\n\n{fill(self.verdict, 100)}"


def compare(
    problem: TwoStage,
    X: Any,
    xi: Any,
    methods: Sequence[str] | Mapping[str, Any] | None = DEFAULT_METHODS,
    *,
    in_time_order: bool = False,
    test_share: float = 0.3,
    confidence: float = 0.95,
    random_state: int = 0,
    refits: int = 4,
    n_jobs: int = 1,
    lead: int = 1,
    carry: Mapping[str, str] | None = None,
    item: str | None = None,
    paid: str | None = None,
) -> Comparison:
    """Train each method on some rows, and see on the others whether it beats SAA, which ignores the features.

    The intervals are widened by Bonferroni's rule so that they hold all at once. Trying many methods
    therefore does not make a false gain likely.

    Parameters
    ----------
    problem, X, xi
        The two-stage problem and its history, as for a policy's ``fit``.
    methods
        Labels from :data:`METHODS`, or a dictionary from names to policies of your own. SAA is always
        included. If this is left out, ForestSAA joins the default labels, and in time order so do
        RollingAD and "Rolling LS", which plans for RollingAD's forecast without a margin.
    in_time_order
        Run a rolling backtest. The rows are sorted by their dates, or else taken to run from old to new. The
        latest are tested in blocks, and before each block every method is fitted to the rows seen by then.
        RollingAD is also updated with each row. The intervals allow for neighbours being alike.
    test_share
        The share of the rows that is held out.
    confidence
        The level of the intervals.
    random_state
        The seed that picks the held-out rows, if they are not in time order.
    refits
        The number of blocks, in time order.
    n_jobs
        The number of processes, or -1 for one on each core. The result does not depend on it.
    lead
        A row's demand is seen this many periods after its decision, and no method learns from it sooner. A
        period is a date of ``X``, or else a row. For rows that each hold the next 7 days, it is 7.
        RollingAD's own ``lead`` is raised to it.
    carry
        Lets each method live with its own decisions. With ``{"stock": "left"}``, the known value ``stock``
        of its next row is this row's ``left``: a variable of either stage, or another known value. Refits
        see that stock too. The first test row starts as recorded, as does one after a broken constraint.
        The next decision sees ``left`` whatever the ``lead``, so it must be settled by then: in a model of
        several periods, carry what is left after the first.
    item
        For one model that serves many items, with a row for each date and item: the column of ``X`` that
        names them, or a level of its index if it is not to be a feature. ``carry`` runs within each item,
        and the intervals treat a date as one observation. Each item gets a RollingAD of its own, and any
        other method is fitted to all the items together.
    paid
        The variable by which each row is scored, in place of the objective and in the same sense. It is for
        a model that looks several periods ahead, or puts a price on its leftovers.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 1, 200)
    >>> demand = 100 * x + rng.uniform(0, 20, 200)
    >>> result = compare(newsvendor(), x, demand, methods=["AD", "LS"])
    >>> result.best, result.table.index.tolist()[-1]
    ('AD', 'Perfect foresight')
    """
    check_problem(problem)
    _check_options(confidence, refits, n_jobs, lead)
    if not in_time_order and (lead > 1 or carry):
        raise ValueError("lead and carry follow the rows through time, so set in_time_order=True")
    policies = _policies(problem, methods, in_time_order, lead, item)
    encoder, features, scenarios, labels = read_history(problem, X, xi)
    sized = problem._sized_for(scenarios)
    if not np.isfinite(Engine(sized.model).plan(scenarios).value).all():
        clone(policies["SAA"]).fit(X, xi)  # if SAA refuses the history, it names the row as it was given

    # Split the rows. The items of one date are one group, and any other row is a group of its own.
    table = as_table(X)
    X = features if table is None else table
    periods = periods_of(X, item)
    groups = np.arange(len(X)) if item is None else periods
    if in_time_order:
        folds = folds_in_time(periods, test_share, refits, lead)
    else:
        folds = [random_fold(groups, test_share, random_state)]
    test = np.concatenate([fold.test for fold in folds])

    # Let each method decide the held-out rows and pay for them. LS always does, as a baseline.
    backtest = Backtest(sized, X, scenarios, periods, lead, {} if carry is None else carry, item, paid)
    entrants = {"LS": make_policy("LS", problem)} | policies | {FORESIGHT: None}
    decisions, paid_by, notes = _run_all(backtest, entrants, folds, n_jobs)
    costs = pd.DataFrame(paid_by, test if labels is None else labels[test], list(entrants), dtype=float)

    # See whose gain over SAA is clear.
    test_groups = np.arange(len(test)) if item is None else periods[test]
    findings = Findings(costs, list(policies), confidence, test_groups, lead if in_time_order else None)
    for name, count in np.isinf(costs).sum().items():
        if count:
            notes[name] = f"no recourse in {count} of {len(costs)} held-out rows"

    sense = problem.model.sense
    objective = "cost" if sense == 1 else "profit"
    dates = dates_of(X)
    shown = costs[[*policies, FORESIGHT]]
    gains = shown.rsub(costs["SAA"], axis=0)
    if dates is not None and in_time_order:
        gains.index = dates[test]
    caveat = SHUFFLED if dates is not None and not in_time_order else ""
    summary = findings.table
    rows = costs.index if table is None else table.index[test]
    return Comparison(
        table=summary.assign(
            cost=sense * summary["cost"], note=[notes.get(name, "") for name in summary.index]
        ),
        costs=sense * shown,
        best=findings.best,
        policy=clone(policies[findings.best]),
        verdict=f"{findings.verdict(objective)} {_assumptions(backtest, encoder, in_time_order)}{caveat}",
        objective=objective,
        gains=gains[findings.is_served],
        decisions=pd.DataFrame(decisions[findings.best], rows, problem.first_stage),
        in_time_order=in_time_order,
    )


def _check_options(confidence: float, refits: int, n_jobs: int, lead: int) -> None:
    check_share("confidence", confidence)
    for name, count in {"refits": refits, "lead": lead}.items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}")
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of processes, or -1 for one on each core, not {n_jobs!r}")


def _policies(
    problem: TwoStage,
    methods: Sequence[str] | Mapping[str, Any] | None,
    in_time_order: bool,
    lead: int,
    item: str | None,
) -> dict[str, Any]:
    if methods is None or methods is DEFAULT_METHODS:
        methods = (*DEFAULT_METHODS, "ForestSAA", *(ROLLING_METHODS if in_time_order else ()))
    if not isinstance(methods, Mapping):
        labels = [methods] if isinstance(methods, str) else list(methods)
        check_methods(labels)
        methods = {label: make_policy(label, problem) for label in labels}
    if FORESIGHT in methods:
        raise ValueError(f"the name {FORESIGHT!r} is kept for the baseline; give your method another")

    policies = {"SAA": make_policy("SAA", problem)}
    for name, policy in methods.items():
        final_policy(policy, f"method {name!r}", problem)
        policies[name] = policy = clone(policy)
        if (rolling := rolling_in(policy)) is None:
            continue
        if not in_time_order:
            raise ValueError(
                f"method {name!r} learns from the rows before each one, so set in_time_order=True"
            )
        rolling._check_number("lead", 1, whole=True)
        rolling.lead = max(rolling.lead, lead)
        if item is not None:
            policies[name] = PerItem(policy, item)
    return policies


def _run_all(
    backtest: Backtest, policies: dict[str, Any], folds: list[Fold], n_jobs: int
) -> tuple[dict[str, Array], dict[str, Array], dict[str, str]]:
    """Each method's decisions and costs in all the test rows, and a note for each that failed instead."""
    runs = [folds] if backtest.carry else [[fold] for fold in folds]  # carried stock links the folds
    tasks = [(name, run) for name in policies for run in runs]
    bar = progress_bar(tasks, "compare", True, unit=" runs")
    parallel = Parallel(n_jobs, batch_size=1, pre_dispatch="n_jobs")
    outcomes = parallel(delayed(_attempt)(backtest, policies[name], run) for name, run in bar)

    decisions, costs, notes = {}, {}, {}
    for name in policies:
        parts = [outcome for outcome, task in zip(outcomes, tasks, strict=True) if task[0] == name]
        error = next((part for part in parts if isinstance(part, ValueError)), None)
        if error is None:
            decisions[name], costs[name] = map(np.concatenate, zip(*parts, strict=True))
        elif name == "SAA":
            raise error
        else:
            notes[name] = f"failed: {error}"
    return decisions, costs, notes


def _attempt(backtest: Backtest, policy: Any, folds: list[Fold]) -> tuple[Array, Array] | ValueError:
    try:
        with threadpool_limits(1):  # so that sums round alike, however many processes there are
            return backtest.run(policy, folds)
    except ValueError as error:
        return error


def _assumptions(backtest: Backtest, encoder: Encoder, in_time_order: bool) -> str:
    """One sentence on what the data cannot tell."""
    lead = backtest.lead
    known = backtest.problem.known
    wait = "before the next decision" if lead == 1 else f"{lead} periods after its decision"
    clauses = [
        f"a row's demand is seen {wait} (lead={lead})" if in_time_order else "the rows are independent"
    ]
    if recorded := [name for name in known if name not in backtest.carry]:
        clauses.append(f"no decision would have changed the recorded {shortlist(recorded)}")
    if backtest.carry:
        clauses.append(f"each method knows its own {shortlist(list(backtest.carry))} when it decides")
    certain = [*known, *encoder.cycles, *encoder.identifiers, backtest.item]
    if features := [name for name in encoder.columns if name not in certain]:
        clauses.append(
            f"the features {f'({shortlist(features)}) ' if encoder.named else ''}are known in time"
        )
    *others, last = clauses
    return f"This assumes that {', that '.join(others)}{', and that ' if others else ''}{last}."
