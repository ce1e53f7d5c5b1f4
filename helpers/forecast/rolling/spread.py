"""How large the next error will be.

A Poisson regression, pooled over the series, predicts its size from the sizes of recent errors, from the
forecast itself, and from how much the regressions disagree, as they do on a holiday.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import PoissonRegressor

from ...model.arrays import Array
from .lags import Lookback
from .pooled import blend

QUICK = 2.0  # half-lives, in periods
SLOW = 20.0
FLOOR = 0.2  # of the typical error, added to each sign before its logarithm is taken
OUTLIER = 6.0  # times the recent size, at which an error is cut in training
PENALTY = 3.0  # in periods: pulls towards a size that simply follows recent errors


@dataclass
class Spread:
    typical: float  # error, in units of its series
    coefficients: Array
    intercept: float

    @classmethod
    def learn(cls, view: Lookback, forecasts: Array, errors: Array) -> "Spread":
        is_active = (view.unit > 0) & ~np.isnan(errors)
        sizes = view.in_units(np.abs(errors))
        typical = float(np.mean(sizes[is_active])) if is_active.any() else 0.0
        if typical < 1e-9:
            return cls(1e-9, np.zeros(0), 0.0)
        recent, signs = _signs(view, forecasts, typical)
        ratios = np.minimum(sizes / recent, OUTLIER)
        regression = PoissonRegressor(alpha=PENALTY / len(errors), solver="newton-cholesky")
        regression.fit(signs[is_active], ratios[is_active])
        return cls(typical, regression.coef_, float(regression.intercept_))

    def __call__(self, view: Lookback, forecasts: Array) -> Array:
        """The expected absolute error of the blend of ``forecasts``: zero for a series at rest."""
        recent, signs = _signs(view, forecasts, self.typical)
        exponent = self.intercept + (signs @ self.coefficients if self.coefficients.size else 0.0)
        return view.unit * recent * np.exp(exponent)


def _signs(view: Lookback, forecasts: Array, typical: float) -> tuple[Array, Array]:
    """The recent size of errors, in units, and the logarithms of what else foretells the next one."""
    sizes = np.abs(view.outcomes.error)
    default = typical * view.unit
    slow = view.steadied(view.decaying(sizes, SLOW, default), view.over_window(sizes, default))
    recent = view.in_units(slow) + FLOOR * typical

    def relative(size: Array) -> Array:
        return np.log(view.in_units(size) / recent + FLOOR)

    quick = relative(view.decaying(sizes, QUICK, default))
    same_slot = relative(view.average(sizes, view.alike[0], default=slow))
    disagreement = relative(forecasts.std(axis=0))
    height = np.log(view.in_units(np.abs(blend(forecasts))) + FLOOR)
    overall = [
        np.broadcast_to(sign.mean(axis=1, keepdims=True), sign.shape) for sign in (quick, disagreement)
    ]
    signs = [np.log(recent / typical), quick, same_slot, disagreement, height, *overall]
    return recent, np.stack(signs, axis=-1)
