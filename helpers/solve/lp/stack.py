"""One LP for many right-hand sides whose optimal bases differ.

Two things save time. Copies of a small LP are stacked into one, so that they share the fixed cost of a call
to HiGHS. And when the same rows come again, as in training, each starts from its own last basis.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, Index
from .check import reduced_costs, would_improve
from .forms import repeated
from .highs import SavedBasis, Status
from .simplex import Simplex

VARIABLES = 1000  # in a stack: with fewer the fixed cost of a call tells, with more each pivot takes longer
MAX_COPIES = 32  # a short batch is filled up with copies of its last row, which is waste

Starts = dict[int, SavedBasis]  # the last optimal basis of each run of rows, by its first row


def copies_for(simplex: Simplex) -> int:
    return int(np.clip(VARIABLES // (simplex.m + simplex.n), 1, MAX_COPIES))


@dataclass
class Answers:
    solved: Index  # a mask; False if a row of the same run has no optimum, or if the check failed
    x: Array
    duals: Array
    bases: Starts


class Stack:
    """Solves ``copies`` shifts at a time. ``x`` follows the tie rule only if ``break_ties`` is set."""

    def __init__(self, simplex: Simplex, copies: int, break_ties: bool) -> None:
        self.lp = simplex.lp
        self.copies = copies
        of_columns, of_slacks = np.split(break_ties * simplex.perturbation, [simplex.n])
        perturbation = np.append(np.tile(of_columns, copies), np.tile(of_slacks, copies))
        self.stacked = Simplex(repeated(simplex.lp, copies), perturbation)

    def solve(self, shifts: Array, starts: Starts) -> Answers:
        """Solve at each shift. A run without an entry in ``starts`` goes on from the run before."""
        count = len(shifts)
        shifts = self._filled(shifts)
        solver = self.stacked.solver
        solved = np.zeros(len(shifts), dtype=bool)
        x = np.zeros((len(shifts), len(self.lp.cost)))
        duals = np.zeros(shifts.shape)
        bases = {}
        for first in range(0, count, self.copies):
            run = slice(first, first + self.copies)
            if first in starts:
                solver.restore(starts[first])
            if self.stacked.run(shifts[run].ravel()) is Status.OPTIMAL:
                solved[run] = True
                bases[first] = solver.save()
                x[run] = solver.x.reshape(self.copies, -1)
                duals[run] = solver.duals_for(self.stacked.lp.cost).reshape(self.copies, -1)

        improving = would_improve(self.lp, self.lp.with_slacks(x, shifts), reduced_costs(self.lp, duals))
        solved &= ~improving.any(axis=1)
        return Answers(solved[:count], x[:count], duals[:count], bases)

    def pull_back(self, bases: Starts, slope: Array) -> Array:
        """From derivatives with respect to the leading variables to those with respect to the shifts.

        These are the duals that each row's basis would have if ``slope`` were the costs.
        """
        count, n_outputs = slope.shape
        slope = self._filled(slope)
        solver = self.stacked.solver
        gradient = np.zeros((len(slope), len(self.lp.row_lower)))
        costs = np.zeros((self.copies, len(self.lp.cost)))
        for first, basis in bases.items():
            run = slice(first, first + self.copies)
            costs[:, :n_outputs] = slope[run]
            solver.restore(basis)
            gradient[run] = solver.duals_for(costs.ravel()).reshape(self.copies, -1)
        return gradient[:count]

    def _filled(self, rows: Array) -> Array:
        """The rows, and the last again until they fill whole runs."""
        return rows[np.minimum(np.arange(len(rows) + -len(rows) % self.copies), len(rows) - 1)]
