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
from ..forecast.features import as_table
from ..model.arrays import Array
from ..model.inputs import check_share
from ..policies.base import final_policy, progress_bar
from ..policies.history import read_history
from ..solve.engine import Engine
from ..solve.failures import check_plans
from ..solve.two_stage import TwoStage, check_problem
from .backtest import MIN_ROWS, Fold, backtest, folds_in_time, is_rolling, random_fold, row_times
from .findings import Findings
from .methods import DEFAULT_METHODS, FORESIGHT, ROLLING_METHODS, check_methods, make_policy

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
        method has no figures.
    costs
        Each method's objective on each held-out row.
    best
        Of the methods whose gain is clear, the one with the largest. ``"SAA"`` if there is none.
    policy
        That method, not yet fitted: fit it to all the rows.
    verdict
        The finding in words.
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
        latest are tested in blocks, and before each block every method is fitted to all the earlier rows.
        RollingAD also sees each row once it has decided it. The intervals allow for neighbours being alike.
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
    _check_options(confidence, refits, n_jobs)
    policies = _policies(problem, methods, in_time_order)
    _, features, scenarios, labels = read_history(problem, X, xi)
    engine = Engine(problem._sized_for(scenarios).model)
    foresight = engine.plan(scenarios)
    check_plans(
        engine.model, foresight.value, scenarios, labels
    )  # before the split, to name a row as it was given

    # Split the rows.
    table = as_table(X)
    X = features if table is None else table
    time = row_times(X, len(X))
    if in_time_order:
        folds = folds_in_time(time, test_share, refits)
    else:
        folds = [random_fold(len(X), test_share, random_state)]
    test = np.concatenate([fold.test for fold in folds])

    # Let each method decide the held-out rows. LS always does, as a yardstick.
    entrants = {"LS": make_policy("LS", problem)} | policies
    decisions, notes = _decide_all(entrants, X, scenarios, folds, n_jobs)
    decisions[FORESIGHT] = foresight.outputs[test]

    # Pay for the decisions, and see whose gain over SAA is clear.
    costs = pd.DataFrame(np.nan, test if labels is None else labels[test], [*entrants, FORESIGHT])
    for name, z in decisions.items():
        costs[name] = engine.cost(z, scenarios[test]).value
    notes |= _recourse_notes(costs)
    findings = Findings(costs, list(policies), confidence, in_time_order)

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
        verdict=findings.verdict(objective) + caveat,
        objective=objective,
        gains=gains[findings.is_served],
        decisions=pd.DataFrame(decisions[findings.best], rows, problem.first_stage),
        in_time_order=in_time_order,
    )


def _check_options(confidence: float, refits: int, n_jobs: int) -> None:
    check_share("confidence", confidence)
    if not isinstance(refits, Integral) or refits < 1:
        raise ValueError(f"refits must be a whole number of at least 1, not {refits!r}")
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of processes, or -1 for one on each core, not {n_jobs!r}")


def _policies(
    problem: TwoStage, methods: Sequence[str] | Mapping[str, Any] | None, in_time_order: bool
) -> dict[str, Any]:
    if methods is None or methods is DEFAULT_METHODS:
        methods = (*DEFAULT_METHODS, "ForestSAA", *(ROLLING_METHODS if in_time_order else ()))
    if not isinstance(methods, Mapping):
        labels = [methods] if isinstance(methods, str) else list(methods)
        check_methods(labels)
        methods = {label: make_policy(label, problem) for label in labels}
    for name, policy in methods.items():
        final_policy(policy, f"method {name!r}", problem)
        if is_rolling(policy) and not in_time_order:
            raise ValueError(
                f"method {name!r} learns from the rows before each one, so set in_time_order=True"
            )
    if FORESIGHT in methods:
        raise ValueError(f"the name {FORESIGHT!r} is kept for the yardstick; give your method another")
    return {"SAA": make_policy("SAA", problem), **methods}


def _decide_all(
    policies: dict[str, Any], X: Any, xi: Array, folds: list[Fold], n_jobs: int
) -> tuple[dict[str, Array], dict[str, str]]:
    """Each method's decisions for all the test rows, and a note for each method that failed instead."""
    tasks = [(name, fold) for name in policies for fold in folds]
    run = Parallel(n_jobs, return_as="generator", batch_size=1)
    outcomes = run(delayed(_attempt)(policies[name], X, xi, fold) for name, fold in tasks)
    bar = progress_bar(outcomes, "compare", True, total=len(tasks), unit=" fits")
    parts: dict[str, list[Array]] = {name: [] for name in policies}
    notes = {}
    for outcome, (name, _) in zip(bar, tasks, strict=True):
        if not isinstance(outcome, ValueError):
            parts[name].append(outcome)
        elif name == "SAA":
            raise outcome
        else:
            notes[name] = f"failed: {outcome}"
    return {name: np.vstack(parts[name]) for name in policies if name not in notes}, notes


def _attempt(policy: Any, X: Any, xi: Array, fold: Fold) -> Array | ValueError:
    try:
        with threadpool_limits(1):  # so that sums round alike, however many processes there are
            return backtest(policy, X, xi, fold)
    except ValueError as error:
        return error


def _recourse_notes(costs: pd.DataFrame) -> dict[str, str]:
    """A note for each method that left rows without recourse. SAA must serve enough to compare on."""
    lost = np.isinf(costs).sum()
    notes = {name: f"no recourse in {n} of {len(costs)} held-out rows" for name, n in lost.items() if n}
    if len(costs) - lost["SAA"] < MIN_ROWS:
        raise ValueError(f"SAA's decision has {notes['SAA']}; allow for a shortfall in the model, at a price")
    return notes
