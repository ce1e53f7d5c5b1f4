"""AutoAD: choose among a few policies by their decision cost on held-out rows."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ...forecast.dates import dates_of
from ...forecast.estimators import input_for
from ...forecast.features import as_table
from ...model.arrays import Array, Index
from ...solve import TwoStage
from ...solve.engine import Engine
from ...solve.two_stage import labelled
from ..base import Policy, decisions_of, final_policy, progress_bar
from ..scenario_based import SAA
from ..selection import Fold, Race, Trial, forward_folds, results_table, shuffled_folds
from .budget import Budget
from .candidates import ErrorScenarios, LiftedForecast
from .defaults import Defaults

MIN_ROWS = 5  # with fewer, nothing is compared
MIN_FOLDS_IN_TIME = 2  # before anything is concluded: one block of a dated history may be unlike the rest


@dataclass(eq=False, repr=False)
class AutoAD(Policy):
    """Compare several policies on held-out rows, and keep the simplest that does about as well as any.

    Each candidate is judged by the cost of its decisions on training rows that it was not fitted to. Standard
    errors are those of row-by-row differences in cost. :class:`RollingAD` explains the rules in 2 and 3.

    1. The five forecasts in the table are compared, each as one scenario. The leader is the first of them
       whose mean cost is within ``tie`` standard errors of the lowest.
    2. ``LS``, ``SAA`` and ``errors as scenarios`` challenge the leader in turn. A challenger becomes the
       leader if it saves more than one standard error, or more than 2% of the regret. With integer variables
       or uncertain prices, ``errors as scenarios`` wins unless the leader proves to be nearly as good.
    3. If ``SAA`` or ``errors as scenarios`` now leads, a ``lifted decision`` challenges it in the same way.
    4. The last leader is fitted to all the rows.

    ========================  ==================================  ==========================================
    Name                      Starts from                         Trained on decision cost
    ========================  ==================================  ==========================================
    ``affine + bias``         ridge regression                    a constant
    ``splines + bias``        penalised additive splines          a constant
    ``affine, all trained``   least squares                       every coefficient, with shrinkage
    ``splines + noise``       penalised additive splines          a margin that follows the predicted noise
    ``boosting + noise``      ridge regression and boosted trees  a margin that follows the predicted noise
    ========================  ==================================  ==========================================

    If ``X`` has dates, as a column or as its index, each fold comes after the rows that were fitted to, and
    time enters a forecast only as a straight line. Otherwise the folds are shuffled. There are 5 folds, or
    fewer for a long history or a slow model, and a candidate that is clearly beaten drops out early. With
    fewer than 5 rows, the first candidate that can be fitted is taken.

    Parameters
    ----------
    problem
        The two-stage problem.
    candidates
        Your own policies for this problem in place of all these, simplest first: a list, or a dictionary from
        names to policies. A pipeline that ends in a policy will do. They are given the encoded features.
    tie
        How many standard errors still count as a tie. With 0 the best cost wins.
    random_state
        The seed for shuffling the rows into folds.
    progress
        Show a bar when a fit takes long.

    Attributes
    ----------
    results_
        A table of each candidate's mean held-out ``cost`` (or profit), how far that is ``behind`` the best,
        the ``standard_error`` of this difference, whether it was ``chosen``, and a ``note`` if it failed,
        dropped out or made a decision without feasible recourse. Candidates with the fewest such decisions
        are preferred. The cost of one that dropped out is estimated from the rows that it did decide.
    best_name_, best_
        The name of the chosen candidate, and that policy fitted to all rows.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 200)
    >>> policy = AutoAD(newsvendor()).fit(x, 20 + 50 * x**2 + rng.uniform(-1, 1, 200))
    >>> policy.best_name_
    'splines + bias'
    >>> policy.decide([0, 1]).round()
    array([[21.],
           [71.]])
    """

    problem: TwoStage
    _: KW_ONLY
    candidates: Any = None
    tie: float = 1.0
    random_state: int = 0
    progress: bool = True

    @property
    def results_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return results_table(self.table_, self.best_name_)

    def predict(self, X: Any) -> Any:
        """The scenario that the chosen policy plans for, at each row of ``X``.

        If that policy plans for no single scenario, this is its point forecast, or for SAA the training mean.
        """
        check_is_fitted(self)
        features, index = self.encoder_(X)
        if isinstance(self.best_, ErrorScenarios | LiftedForecast):
            forecast = np.maximum(self.best_.mean_(features), self._targets(self.guard_.floor[None]))
        elif isinstance(self.best_, SAA):
            forecast = self._targets(np.tile(self.guard_.anchor, (len(features), 1)))
        elif hasattr(self.best_, "predict"):
            forecast = np.asarray(self.best_.predict(self._input(self.best_, features)))
        else:
            raise ValueError(f"the chosen candidate, {self.best_name_!r}, has no point forecast; use decide")
        return labelled(forecast, index, self.problem.uncertain)

    def _fit_table(self, engine: Engine, table: Any, X: Array, xi: Array) -> None:
        self._check_number("tie", 0)
        self._check_number("random_state", 0, integer=True)
        times = _times_of(table)
        if times is not None:
            order = np.argsort(times, kind="stable")
            X = X[order]
            xi = xi[order]
            times = times[order]

        # Compare the candidates on held-out rows, and fit the winner to all the rows.
        budget = Budget.for_data(engine, xi)
        folds = self._folds(len(X), times, budget.folds)
        min_folds = 1 if times is None else MIN_FOLDS_IN_TIME
        with progress_bar(None, "AutoAD", self.progress, unit=" trials") as bar:
            race = Race(engine, xi, folds, min_folds, self.tie, bar.update)
            if self.candidates is None:
                defaults = Defaults(self, race, X, budget, dated=times is not None)
                winner, finalists = defaults.compete()
                fit = partial(defaults.fit, engine=engine, rows=slice(None))
            else:
                finalists = self._own_candidates()
                winner = race.champion({name: self._trial(own, X, xi) for name, own in finalists.items()})
                fit = partial(self._fit_own, X=X, xi=xi)
        self._fit_winner(race, winner, finalists, fit)

    def _decide(self, engine: Engine, X: Array) -> Array:
        return self._decisions_by(self.best_, X)

    def _folds(self, n_rows: int, times: Array | None, count: int) -> list[Fold]:
        if n_rows < MIN_ROWS:
            return []
        if times is None:
            return shuffled_folds(n_rows, count, self.random_state)
        return forward_folds(times, count)

    def _own_candidates(self) -> dict[str, Any]:
        given = self.candidates
        if isinstance(given, list | tuple):
            given = {f"{i}: {type(policy).__name__}": policy for i, policy in enumerate(given, start=1)}
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"candidates must be a list or a dictionary of policies, not {given!r}")
        for name, candidate in given.items():
            final_policy(candidate, f"candidate {name!r}", self.problem)
        return {str(name): candidate for name, candidate in given.items()}

    def _trial(self, candidate: Any, X: Array, xi: Array) -> Trial:
        def decisions(engine: Engine, seen: Index, unseen: Index) -> Array:
            fitted = self._fit_own(candidate, X[seen], xi[seen])
            return self._decisions_by(fitted, X[unseen])

        return decisions

    def _fit_own(self, candidate: Any, X: Array, xi: Array) -> Any:
        return clone(candidate).fit(self._input(candidate, X), self._targets(xi))

    def _decisions_by(self, fitted: Any, X: Array) -> Array:
        return np.asarray(decisions_of(fitted, self._input(fitted, X)))

    def _input(self, candidate: Any, X: Array) -> Any:
        features = input_for(candidate, self.encoder_, X)
        if self.problem.model.known and not isinstance(features, pd.DataFrame):
            return self.encoder_.table(X)  # known values are read by name
        return features

    def _fit_winner(self, race: Race, winner: str, finalists: dict[str, Any], fit: Callable) -> None:
        """Fit the winner to all rows, or the next best if that fails, and record the comparison."""
        names = list(finalists)
        mean, _, _ = race.standings(names)
        cheapest_first = [names[i] for i in np.argsort(mean, kind="stable")]
        runners_up = [name for name in cheapest_first if name != winner]
        for name in [winner, *runners_up]:
            try:
                self.best_ = fit(finalists[name])
            except Exception as failure:
                race.fail(name, failure)
            else:
                self.best_name_ = name
                break
        else:
            reasons = "; ".join(f"{name!r} {race.notes[name]}" for name in names)
            raise ValueError(f"no candidate could be fitted: {reasons}")
        self.table_ = {"candidate": names, **race.table(names)}


def _times_of(table: Any) -> Array | None:
    """The date of each row, if all have one and there are enough to make folds of."""
    dates = dates_of(as_table(table))
    if dates is None or dates.hasnans or dates.nunique() < MIN_ROWS:
        return None
    return dates.to_numpy()
