"""The candidates that AutoAD compares unless it is given others, and the two rounds in which they compete."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...forecast.features import Encoder
from ...forecast.regression import Regression
from ...model.arrays import Array, Index
from ...solve.engine import Engine
from ..application_driven import AD
from ..base import Policy
from ..predict_then_optimise import LS
from ..scenario_based import SAA
from ..selection import NEAR_TIE, Race, Trial, simplest_of_the_best
from ..training import error_scale
from .budget import Budget, Effort
from .candidates import Corrected, ErrorScenarios, LiftedForecast, representative_rows

SHRINKAGE = 10  # for the candidate that trains every coefficient: mild, as AD's small samples need
DOUBT = 2.0  # standard errors that a favoured challenger is given: the holder needs about 95% confidence
BOOSTING = "boosting + noise"
SCENARIOS = "errors as scenarios"
LIFTED = "lifted decision"


class Defaults:
    """The candidates of the policy ``owner``, for features ``X``. If ``dated``, the oldest row is first."""

    def __init__(self, owner: Policy, race: Race, X: Array, budget: Budget, dated: bool) -> None:
        self.problem = owner.problem
        self.encoder = Encoder(owner.encoder_.names, False, {}, {})  # for features that are encoded already
        self.race = race
        self.X = X
        self.Y = owner._targets(race.xi)
        self.budget = budget
        self.dated = dated
        self.trends = _trends(X) if dated else ()

    def compete(self) -> tuple[str, dict[str, Policy]]:
        """The winner's name, and every candidate as it would be fitted in the end."""
        finalists = self._one_scenario(self.budget.final)
        leader = self._lead(self._one_scenario(self.budget.trial))
        if not self.race.folds or leader in self.race.failed:
            return leader, finalists

        kind = self._best_regression(leader)
        finalists |= self._challengers(self.budget.final, kind)
        winner = self._challenge(leader, self._challengers(self.budget.trial, kind))
        return winner, finalists

    def fit(self, candidate: Policy, engine: Engine, rows: Index | slice) -> Policy:
        """A fitted copy. All share one warm engine, and skip the checks that AutoAD has made."""
        xi = self.race.xi[rows]
        fitted = candidate._prepared(engine, self.encoder, xi)
        fitted._fit(engine, self.X[rows], xi)
        return fitted

    def _one_scenario(self, effort: Effort) -> dict[str, Policy]:
        """From the simplest to the most flexible."""
        limits: dict[str, Any] = {"tol": effort.tol, "max_evals": effort.passes}
        corrected = partial(Corrected, self.problem, trends=self.trends, **limits)
        return {
            "affine + bias": corrected(kind="affine", copies=self.budget.copies),
            "splines + bias": corrected(kind="splines", copies=self.budget.copies),
            "affine, all trained": AD(self.problem, shrinkage=SHRINKAGE, progress=False, **limits),
            "splines + noise": corrected(kind="splines", noise=True),
            BOOSTING: corrected(kind="boosting", noise=True),
        }

    def _challengers(self, effort: Effort, kind: str) -> dict[str, Policy]:
        """The baselines, and two other ways to decide from the regression of this ``kind``."""
        return {
            "LS": LS(self.problem),
            "SAA": SAA(self.problem),
            SCENARIOS: ErrorScenarios(self.problem, kind, effort.scenarios, self.dated, self.trends),
            LIFTED: LiftedForecast(self.problem, kind, effort.scenarios, trends=self.trends),
        }

    def _lead(self, candidates: dict[str, Policy]) -> str:
        """The best forecast of one scenario. With integers, the quicker LP relaxation ranks the forecasts."""
        race = self.race
        trials = {name: self._trial(candidate, len(self.X)) for name, candidate in candidates.items()}
        if not race.engine.model.whole:
            return race.champion(trials)
        relaxed = replace(race, engine=race.engine.relaxation)
        leader = relaxed.champion(trials)
        race.notes |= {name: "beaten on the relaxed model" for name in relaxed.costs if name != leader}
        return race.champion({leader: trials[leader]})

    def _challenge(self, leader: str, challengers: dict[str, Policy]) -> str:
        """The leader after each challenger has had its turn."""
        model = self.problem.model
        regret = self.race.regret(leader)
        trains_roughly = bool(model.whole) or model.C is not None
        for name, candidate in challengers.items():
            if name == LIFTED and leader not in ("SAA", SCENARIOS):
                self.race.notes[name] = "not tried, as many scenarios did no better than one"
                continue
            fitted_rows = self.budget.trial.scenarios if name == "SAA" else len(self.X)
            solves_for_each_row = name == SCENARIOS or (name == "SAA" and model.known)
            decided_rows = self.budget.programs if solves_for_each_row else len(self.X)
            trial = self._trial(candidate, fitted_rows)
            needed = partial(self._gain_needed, regret, trains_roughly and name == SCENARIOS)
            leader = self.race.challenge(leader, name, trial, needed, decided_rows)
        return leader

    def _gain_needed(self, regret: float, favoured: bool, error: float) -> float:
        """More than a near tie. Against a ``favoured`` challenger, the holder must prove nearly as good."""
        near_tie = NEAR_TIE * regret
        return self.race.tie * (near_tie - DOUBT * error if favoured else min(error, near_tie))

    def _trial(self, candidate: Policy, most_rows: int) -> Trial:
        def decisions(engine: Engine, seen: Index, unseen: Index) -> Array:
            rows = seen[representative_rows(self.Y[seen], most_rows)]
            return self.fit(candidate, engine, rows)._decide(engine, self.X[unseen])

        return decisions

    def _best_regression(self, leader: str) -> str:
        """The challengers' regression. Squared error picks it, as tied plans make the decision cost noisy.

        The folds are needed: a regression's own held-out errors are too small, since they helped to tune it.
        """
        kinds = ["affine", "splines", "boosting"] if leader == BOOSTING else ["affine", "splines"]
        outcomes = np.vstack([self.Y[fold.test] for fold in self.race.folds])
        forecasts = {kind: self._held_out(kind) for kind in kinds}
        scale = error_scale(outcomes, forecasts["affine"])
        errors = {kind: (((outcomes - forecasts[kind]) / scale) ** 2).sum(axis=1) for kind in kinds}
        return simplest_of_the_best(errors, self.race.tie)

    def _held_out(self, kind: str) -> Array:
        forecasts = []
        for seen, unseen in self.race.folds:
            regression, _ = Regression.learn(self.X[seen], self.Y[seen], kind, self.trends)
            forecasts.append(regression(self.X[unseen]))
        return np.vstack(forecasts)


def _trends(X: Array) -> tuple[int, ...]:
    """The features that measure time: those that never fall, or never rise, down rows sorted by date."""
    steps = np.diff(X, axis=0)
    is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return tuple(np.flatnonzero(is_monotone).tolist())
