"""What one would write without the package: a loop over HiGHS, and the extensive form."""

import highspy
import numpy as np

from helpers.solve.forms import extensive_form, plan_family, recourse_lp


def load(lp):
    """A HiGHS solver, with its default options, that holds ``lp``."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    matrix = lp.matrix.tocsr()
    highs.addCols(len(lp.cost), lp.cost, lp.lower, lp.upper, 0, [], [], [])
    highs.addRows(
        len(lp.row_lower), lp.row_lower, lp.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    return highs


def optimal_value(model, xi):
    """The optimum of the extensive form, as a cost."""
    highs = load(extensive_form(model, xi, np.full(len(xi), 1 / len(xi))))
    highs.run()
    return highs.getObjectiveValue() + xi.mean(axis=0) @ model.k1 + model.k0


def warm_loop(lp, shifts, read):
    """Solve at each shift of the leading rows, from the last basis, and ``read`` the answer."""
    highs = load(lp)
    m = shifts.shape[1]
    rows = np.arange(m, dtype=np.int32)
    answers = []
    for lower, upper in zip(lp.row_lower[:m] + shifts, lp.row_upper[:m] + shifts, strict=True):
        highs.changeRowsBounds(m, rows, lower, upper)
        highs.run()
        answers.append(read(highs))
    return np.array(answers)


def warm_costs(model, z, xi):
    shifts = model.h(xi) - (model.T0 @ z.T).T
    recourse = warm_loop(recourse_lp(model), shifts, highspy.Highs.getObjectiveValue)
    return z @ model.c + recourse + xi @ model.k1 + model.k0


def warm_plans(model, xi):
    def decisions(highs):
        return highs.getSolution().col_value[: len(model.c)]

    return warm_loop(plan_family(model).lp, model.h(xi), decisions)
