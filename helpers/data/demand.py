r"""Synthetic demand, equation (90) and Appendix B of the paper.

.. math:: \xi_j = a_j + \sum_l b_{jl}\, x_l^p + \varepsilon_j, \qquad \varepsilon_j \sim N(0, 5^2),

where the three covariates are the absolute values of correlated standard normal variables.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Seed = int | np.random.Generator | None


class SyntheticDemand:
    """The paper's generator of synthetic demand, for ``n_demands`` products.

    One ``random_state`` fixes the coefficients and the correlation, whatever the ``degree``.

    >>> X, xi = SyntheticDemand(n_demands=12, degree=2).sample(100, random_state=1)
    >>> X.shape, xi.shape
    ((100, 3), (100, 12))
    """

    def __init__(self, n_demands: int, degree: float = 1, random_state: Seed = 0, noise: float = 5) -> None:
        if n_demands < 1 or not degree > 0 or not noise >= 0:
            raise ValueError(
                f"need n_demands >= 1, degree > 0 and noise >= 0, not {n_demands}, {degree}, {noise}"
            )
        rng = np.random.default_rng(random_state)
        self.degree = degree
        self.noise = noise
        # A C-vine: the third number is the correlation of covariates 2 and 3 given covariate 1.
        r12, r13, partial = 2 * rng.beta(2, 2, 3) - 1
        r23 = r12 * r13 + partial * np.sqrt((1 - r12**2) * (1 - r13**2))
        self.correlation = np.array([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]])
        self.a = 50 + 5 * rng.standard_normal(n_demands)
        self.b = np.array([10, 5, 2]) + rng.uniform(-4, 4, (n_demands, 3))

    def covariates(self, n: int, random_state: Seed = None) -> NDArray[np.float64]:
        """``n`` rows of covariates."""
        normal = np.random.default_rng(random_state).standard_normal((n, 3))
        return np.abs(normal @ np.linalg.cholesky(self.correlation).T)

    def mean(self, X: ArrayLike) -> NDArray[np.float64]:
        """The expected demands at one covariate vector, or at each row of ``X``."""
        return self.a + np.asarray(X, dtype=float) ** self.degree @ self.b.T

    def given(self, x: ArrayLike, n: int, random_state: Seed = None) -> NDArray[np.float64]:
        """``n`` draws of the demands at the covariate vector ``x``, or one at each of its ``n`` rows."""
        return self.mean(x) + np.random.default_rng(random_state).normal(0, self.noise, (n, len(self.a)))

    def sample(self, n: int, random_state: Seed = None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A history of ``n`` observations, as ``(X, xi)``."""
        rng = np.random.default_rng(random_state)
        X = self.covariates(n, rng)
        return X, self.given(X, n, rng)
