"""The two pictures of a comparison."""

from typing import Any

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..notebook.style import COLORS
from .methods import FORECAST_THEN_PLAN, FORESIGHT

LEADERS = 3  # the methods whose curves are drawn, beside the best "forecast, then plan" and SAA
OWN_COLOR = "#444444"  # for a method that has none
LABEL_ROOM = 0.07  # of the height of the axes


def plot_intervals(table: pd.DataFrame, objective: str) -> Any:
    shown = table.drop("SAA").dropna(subset="gain")
    figure, ax = plt.subplots(figsize=(6.4, 1.2 + 0.32 * len(shown)), layout="constrained")
    for name, row in shown[::-1].iterrows():
        color = COLORS.get(name, OWN_COLOR)
        ax.plot([row["low"], row["high"]], [name, name], color=color)
        ax.plot(row["gain"], name, "o", color=color)
    ax.axvline(0, color=OWN_COLOR, linewidth=1)
    ax.set_xlabel(f"{_gain(objective)} a row, against SAA")
    return figure


def plot_cumulative(gains: pd.DataFrame, objective: str) -> Any:
    gains = gains.drop(columns=FORESIGHT)
    gains = gains.loc[:, np.isfinite(gains).all()]
    ranked = gains.sum().sort_values(ascending=False).index
    baseline = [name for name in ranked if name in FORECAST_THEN_PLAN][:1]
    totals = gains[list(dict.fromkeys([*ranked[:LEADERS], *baseline, "SAA"]))].cumsum()
    is_dated = isinstance(totals.index, pd.DatetimeIndex)
    if not is_dated:
        totals = totals.reset_index(drop=True)

    figure, ax = plt.subplots(layout="constrained")
    room = LABEL_ROOM * np.ptp(totals.to_numpy())
    height = -np.inf
    for name, end in totals.iloc[-1].sort_values().items():
        color = COLORS.get(name, OWN_COLOR)
        ax.plot(totals.index, totals[name], color=color)
        height = max(end, height + room)
        text_color = OWN_COLOR if name == "SAA" else color
        ax.text(1.01, height, name, color=text_color, va="center", transform=ax.get_yaxis_transform())
    ax.margins(x=0)
    ax.set_ylabel(f"{_gain(objective)} so far, against SAA")
    if is_dated:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.set_xlabel("Held-out row, in time order")
    return figure


def _gain(objective: str) -> str:
    return "Extra profit" if objective == "profit" else "Cost saved"
