"""Is a difference between two methods more than chance?"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..model.inputs import as_matrix, check_share


def paired_interval(differences: ArrayLike, confidence: float = 0.95, block: int = 1) -> tuple[float, float]:
    """Return Student's confidence interval for the mean of the row-by-row differences between two methods.

    Rows in time order tend to resemble their neighbours, which makes the plain interval too narrow. If you
    set ``block``, runs of about that many rows are treated as the independent observations.

    Examples
    --------
    >>> np.round(paired_interval([1, 2, 3, 4, 5]), 2)
    array([1.04, 4.96])
    """
    values = as_matrix(differences, "differences", ["difference"], False)[0][:, 0]
    check_share("confidence", confidence)
    if not isinstance(block, Integral) or not 1 <= block <= len(values) / 2:
        raise ValueError(f"{len(values)} differences do not make two blocks of {block!r}")
    runs = np.array_split(values - values.mean(), len(values) // block)
    sums = np.array([run.sum() for run in runs])
    freedom = len(runs) - 1
    error = np.sqrt((sums**2).sum() * len(runs) / freedom) / len(values)
    margin = stats.t.ppf((1 + confidence) / 2, freedom) * error
    return float(values.mean() - margin), float(values.mean() + margin)
