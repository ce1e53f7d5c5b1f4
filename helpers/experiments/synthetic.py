"""The experiments of Section 7.2: gap bounds on demand drawn from (90).

The optima of the batches do not depend on the method or on its training set, so they are cells of their own
that all methods share. Every cell draws what it needs again from the seed.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..data import SyntheticDemand
from ..evaluate.gap import batch_optima, batch_values, gap_bound
from ..evaluate.methods import PAPER_METHODS, ROLLING_METHODS, check_methods, make_policy
from ..model.arrays import Array
from ..policies.base import Policy
from ..problems import resource_allocation, shipment
from ..solve import TwoStage
from .cells import Arrays, Cell, Tables, check_counts

PROBLEMS = ("resource_allocation", "shipment")
OPTIMA = "Batch optima"
TREES = {"min_samples_leaf": 25, "max_depth": None}  # Section 7.2.1
TRAINING, COVARIATES, BATCHES = 1, 2, 3  # the streams of random numbers


@dataclass(frozen=True)
class SyntheticExperiment:
    """An experiment on simulated demand for :func:`run_grid`. The defaults give Figure 1 or 2 of the paper.

    Each method is trained once for each degree and training size. The table ``"synthetic"`` holds its
    :func:`gap_bound`, in percent, at each test covariate, which is one value of the features.

    Parameters
    ----------
    problem
        Either ``"resource_allocation"`` or ``"shipment"``.
    degrees, sizes, methods
        The powers p in the paper's equation (90), the numbers of training rows, and the methods' labels.
    n_covariates, n_batches, n_draws
        The numbers of test covariates, of batches for each covariate, and of demands drawn in each batch.
        With fewer covariates, the results are the first rows of the larger experiment.
    warehouses
        The number of warehouses in the shipment problem.
    seed
        The seed of the coefficients in (90) and of every random draw.
    data_dir
        A folder with the published resource allocation instance. Without it, a similar one is generated.

    Examples
    --------
    >>> len(SyntheticExperiment("shipment").cells())  # 3 x 30 sets of optima and 3 x 3 x 7 fits
    153
    """

    problem: str
    degrees: Sequence[float] = (0.5, 1, 2)
    sizes: Sequence[int] = (100, 1_000, 10_000)
    methods: Sequence[str] = PAPER_METHODS
    _: KW_ONLY
    n_covariates: int = 30
    n_batches: int = 30
    n_draws: int = 1_000
    warehouses: int = 4
    seed: int = 0
    data_dir: str = ""

    def __post_init__(self) -> None:
        if self.problem not in PROBLEMS:
            raise ValueError(f"problem must be one of {PROBLEMS}, not {self.problem!r}")
        valid_degrees = {degree for degree in self.degrees if 0 < degree < np.inf}
        if not valid_degrees or len(valid_degrees) < len(self.degrees):
            raise ValueError(f"degrees must be distinct positive numbers, not {self.degrees}")
        check_methods(self.methods)
        if set(self.methods) & set(ROLLING_METHODS):
            raise ValueError(f"{ROLLING_METHODS} need a history in time, and synthetic rows have no order")
        check_counts("sizes", self.sizes, least=2)
        check_counts("n_covariates", [self.n_covariates], least=1)
        check_counts("n_batches", [self.n_batches], least=2)
        check_counts("n_draws", [self.n_draws], least=1)
        check_counts("warehouses", [self.warehouses], least=1)
        check_counts("seed", [self.seed], least=0)

    @property
    def name(self) -> str:
        """The name under which the experiment's results are stored."""
        return self.problem

    def settings(self) -> dict[str, Any]:
        """The settings that define this experiment, apart from its methods."""
        instance: dict[str, Any] = {"warehouses": self.warehouses}
        if self.problem != "shipment":
            instance = {"instance": self._build().model.name.rpartition("_")[2]}
        counts = {name: getattr(self, name) for name in ("n_covariates", "n_batches", "n_draws", "seed")}
        return instance | {"degrees": list(self.degrees), "sizes": list(self.sizes), **counts, "trees": TREES}

    def cells(self) -> list[Cell]:
        """List the independent tasks of the experiment: the fits, largest first, and then the optima."""
        problem = self._build()
        fits = []
        optima = []
        for degree in map(float, self.degrees):
            draws = _Draws(len(problem.uncertain), degree, self.n_batches, self.n_draws, self.seed)
            for n_train, method in product(self.sizes, self.methods):
                policy = make_policy(method, problem, **TREES)
                place = {"degree": degree, "n_train": n_train}
                fits.append(Cell(self.name, method, place, _fit, (policy, draws, n_train, self.n_covariates)))
            for k in range(self.n_covariates):
                place = {"degree": degree, "covariate": k}
                optima.append(Cell(self.name, OPTIMA, place, _optima, (problem, draws, k)))
        return sorted(fits, key=lambda cell: -cell.place["n_train"]) + optima

    def tables(self, results: dict[Cell, Arrays]) -> Tables:
        """Build the table of gap bounds from the results of the tasks."""
        found = {(cell.method, *cell.place.values()): result for cell, result in results.items()}
        rows = []
        for degree, n_train, method in product(map(float, self.degrees), self.sizes, self.methods):
            for k, values in enumerate(found[method, degree, n_train]["values"]):
                optima = found[OPTIMA, degree, k]["optima"]
                rows.append((self.problem, degree, n_train, method, k, gap_bound(values, optima)))
        columns = ["problem", "degree", "n_train", "method", "covariate", "gap"]
        return {"synthetic": pd.DataFrame(rows, columns=columns)}

    def _build(self) -> TwoStage:
        if self.problem == "shipment":
            return shipment(self.warehouses)
        return resource_allocation(data_dir=self.data_dir)


@dataclass(frozen=True)
class _Draws:
    """The random numbers of one degree, in separate streams for training, covariates and batches."""

    n_demands: int
    degree: float
    n_batches: int
    n_draws: int
    seed: int

    @property
    def demand(self) -> SyntheticDemand:
        return SyntheticDemand(self.n_demands, self.degree, self.seed)

    def training(self, n: int) -> tuple[Array, Array]:
        return self.demand.sample(n, np.random.default_rng([self.seed, TRAINING, n]))

    def covariate(self, k: int) -> Array:
        return self.demand.covariates(1, np.random.default_rng([self.seed, COVARIATES, k]))[0]

    def batches(self, k: int) -> Array:
        rng = np.random.default_rng([self.seed, BATCHES, k])
        xi = self.demand.given(self.covariate(k), self.n_batches * self.n_draws, rng)
        return xi.reshape(self.n_batches, self.n_draws, -1)


def _optima(problem: TwoStage, draws: _Draws, k: int) -> Arrays:
    """The optimal value of each batch at test covariate ``k``: step 4 of Section 7.2.1."""
    return {"optima": batch_optima(problem, draws.batches(k))}


def _fit(policy: Policy, draws: _Draws, n_train: int, n_covariates: int) -> Arrays:
    """The mean cost of the policy's decision on each batch at each test covariate: step 3."""
    policy.fit(*draws.training(n_train))
    covariates = np.array([draws.covariate(k) for k in range(n_covariates)])
    decisions = policy.decide(covariates)
    values = [batch_values(policy.problem, z, draws.batches(k)) for k, z in enumerate(decisions)]
    return {"values": np.array(values)}
