"""Compare methods on held-out rows of one's own data."""

import warnings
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
from ..policies.history import filled, read_history
from ..policies.selection import Fold
from ..solve.engine import Engine
from ..solve.two_stage import TwoStage, check_problem, labelled
from .backtest import Backtest
from .findings import Findings
from .folds import folds_in_time, observed_folds, periods_of, random_fold
from .methods import DEFAULT_METHODS, FORESIGHT, ROLLING_METHODS, check_methods, make_policy
from .per_item import PerItem, rolling_in

SHUFFLED = " These dated rows were split at random, which can overstate a gain: set in_time_order=True."


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of :func:`compare`. Printing it shows the table and the verdict.

    Attributes
    ----------
    table
        It has a row for each method, best first, and one for perfect foresight. ``cost`` is the mean cost or
        profit on the held-out rows. ``gain`` is the improvement on SAA, with a confidence interval from
        ``low`` to ``high``. ``gap_closed`` is that gain as a share of the gain of perfect foresight, and
        ``gain_over_LS`` is the improvement on planning for the least-squares forecast. ``note`` says why a
        method has no figures. Perfect foresight knows a row's demand when it decides that row, but no later
        row's. With ``carry`` or ``paid``, a method can therefore beat it by saving stock for a later day.
    costs
        Each method's cost or profit on each held-out row. It is infinite where a hard constraint was broken.
    best
        The name of the method with the largest gain whose interval lies above zero, or else ``"SAA"``. Only
        the methods that broke a hard constraint least often can be chosen, which may rule out SAA.
    policy
        That method, not yet fitted. Fit it to all the rows, but only RollingAD accepts rows with NaN.
    verdict
        The finding in words, followed by the assumptions on which it rests.
    objective
        ``"profit"`` if the model maximises, and ``"cost"`` if it minimises.
    gains
        Each method's gain over SAA on each held-out row, labelled by date if the test was in time order.
    decisions
        The best method's decision for each held-out row.
    in_time_order
        Whether the test was a rolling backtest, as opposed to a random split.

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
    """Train each method on some rows, and test on the others whether it beats SAA, which ignores features.

    The confidence intervals are widened by the Bonferroni correction so that they all hold at once. Trying
    many methods therefore does not make a false gain likely.

    The running time is the sum over the methods of one fit (``refits`` fits in time order) and one decision
    for each held-out row. It grows roughly in proportion to the number of rows. AutoAD and RollingAD take
    longest to fit, and the methods that solve a stochastic program for each row take longest to decide.
    For a large model, time ``methods=["LS", "AD"]`` on part of the history first.

    Parameters
    ----------
    problem, X, xi
        The two-stage problem and its history, as for a policy's ``fit``. A row with NaN in ``xi`` counts as
        not observed. It is not scored, and only RollingAD is fitted to it.
    methods
        Labels from :data:`METHODS`, or a dictionary from names to policies of your own. SAA is always
        included. If you leave this out, ForestSAA is added to the default labels. In time order, so are
        RollingAD and "Rolling LS", which plans for RollingAD's forecast without a margin.
    in_time_order
        Set this to run a rolling backtest. The rows are sorted by date, or else taken to run from old to new.
        The latest are tested in blocks, and before each block every method is fitted to the rows seen by
        then. RollingAD is also updated with each row. The intervals allow for correlation between neighbours.
    test_share
        The share of the rows that is held out.
    confidence
        The confidence level of the intervals.
    random_state
        The seed that picks the held-out rows, if they are not in time order.
    refits
        The number of blocks in a rolling backtest.
    n_jobs
        The number of processes, or -1 for one on each core. The result does not depend on it.
    lead
        A row's demand is seen this many periods after its decision, and no method learns from it sooner. A
        period is a date that occurs in ``X``, or else a row. If each daily row holds the demand of the next 7
        days, set it to 7. RollingAD's own ``lead`` is raised to this value.
    carry
        This makes each method start a period with the stock that its own decisions left. With ``{"stock":
        "left"}``, the known value ``stock`` of the next row is this row's ``left``, which may be a variable
        of either stage or another known value. The first test row starts as recorded, as does a row after a
        broken constraint. The next decision and later fits see ``left`` whatever the ``lead``, so in a model
        of several periods, carry what is left after the first.
    item
        If one model serves many items, with a row for each date and item, name the column of ``X`` that
        identifies them (or a level of its index, if it is not to be a feature). ``carry`` then runs within
        each item, and the intervals treat a date as one observation. RollingAD is fitted to each item
        separately, so each needs a history of its own before the test. The other methods are fitted to all
        the items together, which makes SAA a weak baseline if the items differ in size.
    paid
        The name of a variable by which each row is scored in place of the objective. Like the objective, it
        is a profit if the model maximises. Use it if the model looks ahead or puts a price on its leftovers.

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
    _check_options(test_share, confidence, refits, n_jobs, lead)
    if not in_time_order and (lead > 1 or carry):
        raise ValueError("lead and carry follow the rows through time, so set in_time_order=True")
    policies = _policies(problem, methods, in_time_order, lead, item)
    encoder, features, scenarios, labels = read_history(problem, X, xi, takes_nan=True)
    complete = filled(scenarios)
    sized = problem._sized_for(complete)
    if not np.isfinite(Engine(sized.model).plan(complete).value).all():
        # If SAA refuses this history, let it do so before the split, to name the row as it was given.
        clone(policies["SAA"]).fit(X, labelled(complete, labels, sized.model.uncertain))

    # Split the rows. The items of one date are one group, and any other row is a group of its own.
    table = as_table(X)
    X = features if table is None else table
    periods = periods_of(X, item)
    groups = np.arange(len(X)) if item is None else periods
    if in_time_order:
        folds = folds_in_time(periods, test_share, refits, lead)
    else:
        folds = [random_fold(groups, test_share, random_state)]
    folds = observed_folds(folds, scenarios, bool(carry))
    test = np.concatenate([fold.test for fold in folds])

    # Let each method decide the held-out rows and pay for them. LS always does, as a baseline.
    backtest = Backtest(sized, X, scenarios, periods, lead, {} if carry is None else carry, item, paid)
    entrants = {"LS": make_policy("LS", problem)} | policies | {FORESIGHT: None}
    decisions, paid_by, notes = _run_all(backtest, entrants, folds, n_jobs)
    costs = pd.DataFrame(paid_by, test if labels is None else labels[test], list(entrants), dtype=float)

    # See whose gain over SAA is clear.
    test_groups = np.arange(len(test)) if item is None else periods[test]
    findings = Findings(costs, list(policies), confidence, test_groups, lead if in_time_order else None)
    broken = np.isinf(costs).sum()
    notes |= {name: f"no recourse in {n} of {len(costs)} held-out rows" for name, n in broken.items() if n}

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


def _check_options(test_share: float, confidence: float, refits: int, n_jobs: int, lead: int) -> None:
    check_share("test_share", test_share)
    check_share("confidence", confidence)
    for name, count in {"refits": refits, "lead": lead}.items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be an integer of at least 1, not {count!r}")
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
        rolling._check_number("lead", 1, integer=True)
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
        # One thread makes sums round alike in any number of processes. A gap in the dates is no stale policy.
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* the last period seen before it")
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
    if in_time_order and dates_of(backtest.X) is None:
        clauses.append("the undated rows run from old to new")
    if recorded := [name for name in known if name not in backtest.carry]:
        clauses.append(f"no decision would have changed the recorded {shortlist(recorded)}")
    if backtest.carry:
        clauses.append(f"each method knows its own {shortlist(list(backtest.carry))} when it decides")
    if n_missing := np.isnan(backtest.xi).any(axis=1).sum():
        clauses.append(f"the {n_missing} rows with NaN, which are not scored, were like the others")
    certain = [*known, *encoder.cycles, *encoder.identifiers, backtest.item]
    if features := [name for name in encoder.columns if name not in certain]:
        names = f" ({shortlist(features)})" if encoder.named else ""
        clauses.append(f"the features{names} are known in time")
    *others, last = clauses
    return f"This assumes that {', that '.join(others)}{', and that ' if others else ''}{last}."
