"""How much work AutoAD can afford on a history and a model.

Work is counted and never timed, so fits repeat. Its unit is one second stage that HiGHS has to solve. Where
optimal LP bases repeat, most rows are far cheaper than that, and the same work allows many more passes.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array
from ...solve.engine import Engine

WORK = 60_000  # for all of AutoAD's training
TRIAL_SHARE = 0.65  # of it, for comparing the candidates
ROWS_PER_SOLVE = 40  # rows that the pool answers for the price of one solve
PROBE_ROWS = 300  # enough to see how often bases repeat
PROBE_BLURS = (0.9, 0.7, 0.5)  # shares of the way to the mean plan: decisions improve, as in training
ROOMY = 700  # affordable passes, from which five folds are used in place of three
BLURRED_ROWS = 800  # a small sample is copied, with blurred errors, up to this size
MAX_COPIES = 8  # of a small sample
PASSES_PER_COPY = 1300  # affordable passes that each copy needs
N_CANDIDATES = 5  # that are trained on decision cost
LONG = 2500  # rows, from which three folds fit to enough of them
VERY_LONG = 5000  # and two
TRIAL_TOL = 1e-3  # as AD's tol: a trial has only to rank the candidates
FINAL_TOL = 1e-5
TRIAL_PASSES = (16, 60)  # least and most: BFGS takes a dozen to find its scale, and sixty rank well
FINAL_PASSES = (40, 500)
TRIAL_SCENARIOS = 80  # enough to come within about 2% of the regret of many more
FINAL_SCENARIOS = 200
PROGRAMS = 150  # held-out rows, which show a gain of a few percent of the regret


@dataclass(frozen=True)
class Effort:
    """For one fit: the tolerance and the passes of its training, or the scenarios of its programs."""

    tol: float
    passes: int
    scenarios: int


@dataclass(frozen=True)
class Budget:
    """AutoAD's plan of work. A ``trial`` only ranks the candidates, so it is rougher than the final fit."""

    folds: int
    copies: int
    trial: Effort
    final: Effort
    programs: int  # held-out rows for which a candidate may solve a stochastic program

    @classmethod
    def for_data(cls, engine: Engine, xi: Array) -> "Budget":
        n = len(xi)
        passes = _affordable_passes(engine.relaxation, xi)
        is_mip = bool(engine.model.whole)
        if n > VERY_LONG:
            folds = 2
        elif n > LONG or passes < ROOMY or is_mip:
            folds = 3
        else:
            folds = 5
        copies = int(np.clip(min(BLURRED_ROWS / n, passes / PASSES_PER_COPY), 1, MAX_COPIES))
        divisor = 2 if is_mip else 1
        trial_passes = TRIAL_SHARE * passes / (N_CANDIDATES * (folds - 1))
        final_passes = (1 - TRIAL_SHARE) * passes
        return cls(
            folds=folds,
            copies=1 if is_mip else copies,
            trial=Effort(TRIAL_TOL, int(np.clip(trial_passes, *TRIAL_PASSES)), TRIAL_SCENARIOS // divisor),
            final=Effort(FINAL_TOL, int(np.clip(final_passes, *FINAL_PASSES)), FINAL_SCENARIOS // divisor),
            programs=PROGRAMS // divisor,
        )


def _affordable_passes(engine: Engine, xi: Array) -> float:
    """The passes over the data that the work allows, judged by how often a warm pool still needs HiGHS."""
    if engine.model.C is not None:  # a basis seldom suits another row's prices
        return WORK / len(xi)
    sample = xi[np.random.default_rng(0).permutation(len(xi))[:PROBE_ROWS]]
    plans = engine.plan(sample).outputs
    for blur in PROBE_BLURS:
        before = engine.recourse.solver_calls
        engine.cost(plans + blur * (plans.mean(axis=0) - plans), sample)
    missed = (engine.recourse.solver_calls - before) / len(sample)  # in the last pass
    return WORK / (len(xi) * (missed**2 + 1 / ROWS_PER_SOLVE))  # squared, as the pool goes on learning
