"""Features that belong to one series, such as ``price_rolls``, made comparable across the series.

Those of one kind, such as all the prices, share a column, so one regression learns their effect from every
series at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, Index
from ..features import Encoder
from .lags import Lookback

ABSENT = -1  # a series has no feature of this kind
NEARLY_AS_GOOD = 1.5  # times the naive forecast's error, within which a feature is itself a forecast


def feature_owners(encoder: Encoder, series: Sequence[str]) -> Index:
    """For each series and kind of feature, its column among the encoded features: shape (series, kinds).

    Letter case does not count, ``demand[rolls]`` also answers to ``rolls``, and the longest name wins.
    """
    endings = {re.sub(r".*\[(.*)\]$", r"\1", name): j for j, name in enumerate(series)}
    endings = endings if len(endings) == len(series) else {}
    endings |= {name: j for j, name in enumerate(series)}
    endings = {"_" + " ".join(name.casefold().split()): j for name, j in endings.items()}

    positions = {name: position for position, name in enumerate(encoder.names)}
    kinds: dict[str, Index] = {}
    for column in encoder.columns:
        name = " ".join(column.casefold().split())
        if ending := max(filter(name.endswith, endings), key=len, default=""):
            for encoded in encoder.names_of(column):
                kind = name.removesuffix(ending) + encoded.removeprefix(column)
                kinds.setdefault(kind, np.full(len(series), ABSENT))[endings[ending]] = positions[encoded]
    return np.array(list(kinds.values()), dtype=int).reshape(-1, len(series)).T


@dataclass
class OwnFeatures:
    """The ``columns`` of :func:`feature_owners`, the ``size`` of each, and which of them are forecasts."""

    columns: Index
    size: Array
    is_forecast: np.ndarray

    @classmethod
    def learn(cls, columns: Index, view: Lookback, values: Array) -> "OwnFeatures":
        today = _picked(view.periods.features, columns)
        size = np.abs(today).max(axis=0)
        size = np.where(size > 0, size, size.max(axis=0))  # a series never yet promoted is like the others

        counts = ((view.unit > 0) & ~np.isnan(values))[:, :, None] & (columns != ABSENT)
        misses = np.abs(today - values[:, :, None]).sum(axis=(0, 1), where=counts)
        naive_misses = (np.abs(view.reference - values)[:, :, None] * counts).sum(axis=(0, 1), where=counts)
        is_varied = np.array([len(np.unique(kind)) > 2 for kind in today.T], dtype=bool)
        is_forecast = is_varied & (misses < NEARLY_AS_GOOD * naive_misses)
        return cls(columns, np.where(size > 0, size, np.inf), is_forecast & (columns != ABSENT))

    def __call__(self, view: Lookback) -> Array:
        """How unusual each feature is today, and was last time: shape (periods, series, 2 * kinds).

        Today's value of a forecast is compared with the naive forecast instead.
        """
        today = _picked(view.periods.features, self.columns)
        last, usual = (_picked(lag, self.columns) for lag in view.lagged_features(view.past.features))
        unit = np.where(view.unit > 0, view.unit, np.inf)[:, :, None]
        above_naive = (today - view.reference[:, :, None]) / unit
        unusual = np.where(self.is_forecast, above_naive, (today - usual) / self.size)
        return np.concatenate([unusual, (last - usual) / self.size], axis=-1)


def _picked(features: Array, columns: Index) -> Array:
    """Shape (periods, series, kinds), with zero where a series has no such feature."""
    return np.where(columns == ABSENT, 0.0, features[:, columns])
