"""The columns that the regressions read: lags, the calendar, and the features of today and of recent days."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, Index
from .lags import Lookback
from .own_features import OwnFeatures

LIMIT = 5.0  # units, beyond which a lag or a target is an outlier
BENDS = (0.33, 0.67, 0.9)  # the quantiles at which a continuous feature's effect may bend
CONTINUOUS = 10  # a feature with more values than this
OVERSHOOT = 0.5  # how far, as a share of its range in training, a feature's effect is extrapolated
TOTAL_LAGS = [1, -5, -2]  # the few lags of the total that the forest gets: its profile, and two surprises


@dataclass
class Inputs:
    """Each has the shape (periods, series, columns), and opens with the series' own lags and features."""

    relative: Array  # in each series' recent units
    absolute: Array  # in the units of the data
    for_trees: Array
    of_total: slice  # the columns of the total's lags


@dataclass
class Columns:
    """The range of each feature that the series share, where the continuous ones bend, and the others."""

    low: Array
    high: Array
    continuous: Index
    bends: Array
    own_features: OwnFeatures | None = None

    @classmethod
    def learn(cls, view: Lookback, values: Array, owners: Index) -> "Columns":
        own_features = OwnFeatures.learn(owners, view, values) if owners.size else None
        features = _shared(view.periods.features, own_features)
        continuous = np.flatnonzero([len(np.unique(column)) > CONTINUOUS for column in features.T])
        bends = np.quantile(features, BENDS, axis=0)[:, continuous]
        low = features.min(axis=0)
        high = features.max(axis=0)
        room = OVERSHOOT * (high - low)
        return cls(low - room, high + room, continuous, bends, own_features)

    def __call__(self, view: Lookback) -> Inputs:
        own = np.clip(view.lags(), -LIMIT, LIMIT)
        n_lags = own.shape[-1]
        if self.own_features:
            own = np.concatenate([own, np.clip(self.own_features(view), -LIMIT, LIMIT)], axis=-1)
        own_absolute = own * view.unit[:, :, None]
        total_absolute = own_absolute[:, :, :n_lags].sum(axis=1)
        total = total_absolute / np.maximum(view.unit.sum(axis=1, keepdims=True), np.finfo(float).tiny)

        # Recent demand was moved by the features of its own days, so the regressions need those too.
        today = self._clipped(view.periods.features)
        last, usual = view.lagged_features(self._clipped(view.past.features))
        unusual = (today - usual)[:, self.continuous]
        calendar = view.periods.calendar
        context = np.hstack([calendar, self._bent(today), self._bent(last)])

        series = np.broadcast_to(np.arange(own.shape[1])[:, None], (*own.shape[:2], 1))
        tree_context = np.hstack([total[:, TOTAL_LAGS], view.periods.slot, calendar, today, last, unusual])
        return Inputs(
            relative=_beside(own, np.hstack([total, context])),
            absolute=_beside(own_absolute, np.hstack([total_absolute, context])),
            for_trees=np.concatenate([_beside(own, tree_context), series], axis=-1),
            of_total=slice(own.shape[-1], own.shape[-1] + n_lags),
        )

    def _clipped(self, features: Array) -> Array:
        return np.clip(_shared(features, self.own_features), self.low, self.high)

    def _bent(self, features: Array) -> Array:
        hinges = [np.maximum(features[:, self.continuous] - bend, 0) for bend in self.bends]
        return np.hstack([features, *hinges])


def stacked(inputs: Array) -> Array:
    """One row for each period and series."""
    return inputs.reshape(-1, inputs.shape[-1])


def _shared(features: Array, own_features: OwnFeatures | None) -> Array:
    owned = own_features.columns if own_features else ()
    return features[:, ~np.isin(np.arange(features.shape[1]), owned)]


def _beside(own: Array, common: Array) -> Array:
    """Each series' own columns, followed by those that all the series of a period share."""
    repeated = np.broadcast_to(common[:, None, :], (*own.shape[:2], common.shape[1]))
    return np.concatenate([own, repeated], axis=-1)
