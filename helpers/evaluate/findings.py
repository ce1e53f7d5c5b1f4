"""From each method's cost on each held-out row to a table and a verdict."""

import numpy as np
import pandas as pd

from ..model.arrays import Index
from .folds import MIN_ROWS
from .intervals import paired_interval
from .methods import FORECAST_THEN_PLAN, FORESIGHT

NOISE = 1e-6  # of SAA's cost: a smaller gain is the solver's rounding
FEW_RUNS = 5  # with fewer, Student's intervals are too wide to show even a large gain
BETTER = {"cost": "lowers the cost", "profit": "raises the profit"}
WORSE = {"cost": "raises the cost", "profit": "lowers the profit"}


class Findings:
    """The table, the best method and the verdict.

    ``costs`` are minimised. They are infinite where a constraint was broken, and NaN for a failed method. The
    candidates are the ``methods`` that broke a constraint least often, and a row counts if they and SAA all
    serve it. The rows of one group are one observation. ``lead`` is None unless the rows are in time order.
    """

    def __init__(
        self, costs: pd.DataFrame, methods: list[str], confidence: float, groups: Index, lead: int | None
    ) -> None:
        self.failed = [str(name) for name in methods if costs[name].isna().all()]
        self.broken = np.isinf(costs[methods].dropna(axis="columns")).sum()
        self.candidates = self.broken.index[self.broken == self.broken.min()].tolist()
        self.is_served = np.isfinite(costs[["SAA", *self.candidates]]).all(axis="columns").to_numpy()
        self.costs = costs[self.is_served]
        self.groups = groups[self.is_served]
        if len(self.costs) < MIN_ROWS:
            raise ValueError(
                f"SAA's decision has no recourse in {self.broken['SAA']} of {len(costs)} held-out rows; "
                "allow for a shortfall in the model, at a price"
            )
        self.confidence = confidence
        self.level = 1 - (1 - confidence) / max(len(methods) - 1, 1)  # Bonferroni: all intervals hold at once
        self.n_observations = len(np.unique(self.groups))
        self.block = _block(self.n_observations, lead)
        self.table = self._table(methods)

        ranked = self.table[self.table.index.isin(self.candidates)]
        if "SAA" in self.candidates:
            ranked = ranked.query("low > 0")
        self.best = ranked.index[0] if len(ranked) else "SAA"

    def verdict(self, objective: str) -> str:
        sentences = [self._against_saa(objective), self._constraints(), self._against_forecasts(objective)]
        if self.failed:
            sentences.append(f"No figures exist for {', '.join(self.failed)}: the table's note says why.")
        return " ".join(filter(None, sentences))

    def _gain(self, method: str, baseline: str) -> dict[str, float]:
        """The mean gain with its interval, or NaN if either method leaves a row without recourse."""
        gains = self.costs[baseline] - self.costs[method]
        if not np.isfinite(gains).all():
            return dict.fromkeys(["gain", "low", "high"], np.nan)
        gains = gains.mask(gains.abs() <= NOISE * self.costs["SAA"].abs().mean(), 0.0)

        # Each group counts by its number of rows, so that the interval is for the mean of a row.
        mean = gains.mean()
        deviations = (gains - mean).groupby(self.groups).sum()
        observations = mean + deviations * len(deviations) / len(gains)
        low, high = paired_interval(observations.to_numpy(), self.level, self.block)
        return {"gain": mean, "low": low, "high": high}

    def _table(self, methods: list[str]) -> pd.DataFrame:
        """The candidates first, each part with its best method first, and perfect foresight last."""
        shown = [*methods, FORESIGHT]
        table = pd.DataFrame([self._gain(name, "SAA") for name in shown], pd.Index(shown, name="method"))
        table.insert(0, "cost", self.costs.mean(skipna=False))
        gap = table.loc[FORESIGHT, "gain"]
        table["gap_closed"] = table["gain"] / (gap if gap > 0 else np.nan)
        table["gain_over_LS"] = [self._gain(name, "LS")["gain"] for name in shown]
        ranked = table["gain"][methods].sort_values(ascending=False, kind="stable").index
        return table.loc[[*sorted(ranked, key=lambda name: name not in self.candidates), FORESIGHT]]

    def _against_saa(self, objective: str) -> str:
        rows = f"{len(self.costs)} held-out rows"
        if self.best != "SAA":
            row = self.table.loc[self.best]
            closed = f", which closes {row['gap_closed']:.0%} of the gap to perfect foresight"
            merit = "did best" if self.best == self.table.index[0] else "has the largest clear gain"
            return (
                f"{self.best} {merit} on {rows}. Against SAA it {self._effect(row, objective)}"
                f"{closed if row['low'] > 0 and row['gap_closed'] > 0 else ''}."
            )
        verdict = (
            f"No gain is clear: on {rows}, no method beats SAA with {self.confidence:.0%} confidence. "
            "Keep to SAA, which ignores the features."
        )
        if (n_runs := self.n_observations // self.block) < FEW_RUNS:
            verdict += f" The test is short: its intervals rest on only {n_runs} independent runs of rows."
        if losers := self.table.drop(FORESIGHT).query("high < 0").index.tolist():
            verdict += f" There is a clear loss with {', '.join(map(str, losers))}."
        if (gap := self.table.loc[FORESIGHT, "gain"]) >= 0:
            verdict += f" Perfect foresight {BETTER[objective]} by {_amount(gap)} a row."
        return verdict

    def _constraints(self) -> str:
        if not self.broken.any():
            return ""
        counts = ", ".join(f"{name} in {count}" for name, count in self.broken.items() if count)
        sentence = (
            f"Some methods broke a hard constraint ({counts} of the {len(self.is_served)} rows), and only "
            "one that did so least often can be chosen."
        )
        if lost := (~self.is_served).sum():
            sentence += f" Rows left out of the figures for that reason: {lost}."
        return sentence

    def _against_forecasts(self, objective: str) -> str:
        """The gain over the best method that simply plans for its forecast."""
        means = self.costs.filter(items=FORECAST_THEN_PLAN).mean(skipna=False)
        means = means[np.isfinite(means)]
        if means.empty:
            return 'Every "forecast, then plan" method failed, or left some row without recourse.'
        if self.best in FORECAST_THEN_PLAN:
            return f'{self.best} is itself a "forecast, then plan" method.'
        baseline = str(means.idxmin())
        gain = self._gain(self.best, baseline)
        sentence = f'Against "forecast, then plan" ({baseline}), {self.best} {self._effect(gain, objective)}.'
        is_overlooked = gain["high"] < 0 and baseline not in self.table.index
        return f"{sentence} Add {baseline} to the methods." if is_overlooked else sentence

    def _effect(self, gain: dict[str, float] | pd.Series, objective: str) -> str:
        mean, low, high = gain["gain"], gain["low"], gain["high"]
        words = f"{BETTER[objective]} by" if low > 0 else "has no clear gain:"
        if mean < 0:
            kind = "a clear loss" if high < 0 else "a loss that could be chance"
            words = f"makes {kind}: it {WORSE[objective]} by"
            mean, low, high = -mean, -high, -low
        interval = f"{self.confidence:.0%} interval: {_amount(low)} to {_amount(high)}"
        return f"{words} {_amount(mean)} a row ({interval})"


def _block(n_observations: int, lead: int | None) -> int:
    """The length of a run of observations that counts as independent of the next."""
    if n_observations < 2:
        raise ValueError("too few dates to compare methods: only one is held out, so raise test_share")
    if lead is None:
        return 1
    usual = round(n_observations ** (1 / 3))
    overlap = lead - 1  # rows this close on either side may share some of their demand
    return min(usual + 2 * overlap, n_observations // 2)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
