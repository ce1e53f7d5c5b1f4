"""The experiments of Section 7.3 and Appendix E, and the same on the demand observed at each station."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..data import BikeData, load_bikes
from ..evaluate.backtest import Backtest, Fold
from ..evaluate.methods import FORESIGHT, PAPER_METHODS, ROLLING_METHODS, check_methods, make_policy
from ..model.arrays import Array
from ..policies.base import Policy
from ..problems import bike_sharing
from ..solve import TwoStage
from .cells import Arrays, Cell, Tables, check_counts

FOLDS = 5  # a fifth of the days is tested
IN_TIME = 5  # on observed demand, the number of the split that tests the last days
N_SPLITS = 10  # on shares, as in Section 7.3.2
TREES = {"min_samples_leaf": 1, "max_depth": 8}  # Section 7.3.2
SHARES, OBSERVED = 1, 2  # the streams of random numbers that split the days


@dataclass(frozen=True)
class BikeExperiment:
    """A bike sharing experiment for :func:`run_grid`, such as Figure 4 or Figure 7 of the paper.

    Each split trains the methods on 80% of the days and tests them on the rest. The table ``"bike"`` holds
    each method's mean test cost in each split, ``"bike_days"`` holds its cost on each test day, and
    ``"bike_allocations"`` holds the mean number of bikes that it gave to each station.

    Parameters
    ----------
    model, demand
        As for :func:`helpers.problems.bike_sharing`. The demand must be ``"shares"`` or ``"observed"``.
    methods
        The labels of the methods. ``"Perfect foresight"`` is allowed too, but is left out of ``"bike"``.
        ``"RollingAD"`` and ``"Rolling LS"`` run only on the split in time order, where they see the demand
        of each test day after deciding it.
    splits
        The numbers of the splits to run. On shares they are independent random splits, by default 0 to 9.
        On observed demand, splits 0 to 4 are random and together test each day once. Split 5 is in time
        order: it tests the last days, and it alone gives the methods the dates, as the index of the features.
    seed
        The seed of the random splits.
    data_dir
        A folder with the weather, which adds two features. See :func:`helpers.data.load_bikes`.

    Examples
    --------
    >>> int(BikeExperiment("static", "observed").test_days(5).sum())
    147
    """

    model: str = "static"
    demand: str = "shares"
    methods: Sequence[str] = PAPER_METHODS
    _: KW_ONLY
    splits: Sequence[int] | None = None
    seed: int = 0
    data_dir: str = ""

    def __post_init__(self) -> None:
        allowed = [("static", "shares"), ("consecutive", "shares"), ("static", "observed")]
        if (self.model, self.demand) not in allowed:
            raise ValueError(f"model and demand must be one of {allowed}, not {self.model, self.demand}")
        check_methods(self.methods, FORESIGHT)
        check_counts("splits", self._splits, least=0)
        check_counts("seed", [self.seed], least=0)
        if self.demand == "observed" and max(self._splits) > IN_TIME:
            raise ValueError(f"observed demand has the splits 0 to {IN_TIME}, not {max(self._splits)}")
        rolling = [method for method in self.methods if method in ROLLING_METHODS]
        if rolling and not any(map(self._in_time, self._splits)):
            raise ValueError(
                f"{rolling[0]} needs the split in time: demand='observed' and splits=[{IN_TIME}]"
            )

    @property
    def name(self) -> str:
        """The name under which the experiment's results are stored."""
        return "bike_observed" if self.demand == "observed" else f"bike_{self.model}"

    def settings(self) -> dict[str, Any]:
        """The settings that define this experiment, apart from its methods."""
        in_time = {"split_in_time": IN_TIME} if self.demand == "observed" else {}
        features = list(self._bikes.features)
        return {"features": features, "splits": self._splits, **in_time, "seed": self.seed, "trees": TREES}

    def test_days(self, split: int) -> np.ndarray:
        """Return a Boolean array that is true for the days on which this split tests the methods."""
        n_days = len(self._bikes.features)
        if self._in_time(split):
            return np.arange(n_days)[::-1] < n_days / FOLDS
        if self.demand == "observed":
            return np.random.default_rng([self.seed, OBSERVED]).permutation(n_days) % FOLDS == split
        return np.random.default_rng([self.seed, SHARES, split]).permutation(n_days) < n_days / FOLDS

    def cells(self) -> list[Cell]:
        """List the independent tasks of the experiment, one for each method and split."""
        problem = bike_sharing(self._bikes.stations, self.model, self.demand)
        features = self._bikes.features.astype(float)
        xi = self._bikes.demand(self.demand)[problem.uncertain].to_numpy(float)
        cells = []
        for method, split in product(self.methods, self._splits):
            test = self.test_days(split)
            place = {"split": split}
            if method == FORESIGHT:
                cells.append(Cell(self.name, method, place, _foresee, (problem, xi[test])))
            elif method not in ROLLING_METHODS or self._in_time(split):
                policy = make_policy(method, problem, **TREES)
                X = features if self._in_time(split) else features.to_numpy()
                cells.append(Cell(self.name, method, place, _fit, (policy, X, xi, test)))
        return cells

    def tables(self, results: dict[Cell, Arrays]) -> Tables:
        """Build the tables of costs and allocations from the results of the tasks."""
        dates = self._bikes.features.index.strftime("%Y-%m-%d")
        stations = self._bikes.stations.index
        means = []
        days = []
        allocations = []
        for cell, result in results.items():
            labels = {"model": self.model, "demand": self.demand, **cell.place, "method": cell.method}
            test = self.test_days(cell.place["split"])
            means.append(labels | {"cost": result["cost"].mean()})
            days.append(pd.DataFrame(labels | {"date": dates[test], "cost": result["cost"]}))
            allocations.append(pd.DataFrame(labels | {"station": stations, "bikes": result["allocation"]}))
        costs = pd.DataFrame(means)
        return {
            "bike": costs[costs["method"] != FORESIGHT],
            "bike_days": pd.concat(days),
            "bike_allocations": pd.concat(allocations),
        }

    def _in_time(self, split: int) -> bool:
        return self.demand == "observed" and split == IN_TIME

    @property
    def _splits(self) -> list[int]:
        if self.splits is not None:
            return list(self.splits)
        return list(range(IN_TIME + 1 if self.demand == "observed" else N_SPLITS))

    @cached_property
    def _bikes(self) -> BikeData:
        return load_bikes(self.data_dir)


def _fit(policy: Policy, X: Array | pd.DataFrame, xi: Array, test: np.ndarray) -> Arrays:
    fold = Fold(train=np.flatnonzero(~test), test=np.flatnonzero(test))
    decisions, _ = Backtest(policy.problem, X, xi, periods=np.arange(len(xi))).run(policy, [fold])
    return _outcome(policy.problem, decisions, xi[test])


def _foresee(problem: TwoStage, xi: Array) -> Arrays:
    return _outcome(problem, problem.plan(xi), xi)


def _outcome(problem: TwoStage, decisions: Array, xi: Array) -> Arrays:
    return {"cost": problem.cost(decisions, xi), "allocation": decisions.mean(axis=0)}
