"""Plots of the experiments' tables: Figures 1, 2 and 4 to 7 of the paper.

Each method has a row with its name on it, so a figure needs no colour key.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..notebook.style import COLORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FLOOR = 1e-3  # the smallest gap, in percent, that the logarithmic axis shows
WIDTH = 5.4  # inches: narrow enough for the type to stay legible on a phone
ROW_HEIGHT = 0.27  # inches for each method
BOX_POINTS = 5  # a box shows five numbers, so fewer points are drawn as they are
INK = "0.15"


def plot_gaps(
    gaps: pd.DataFrame, title: str = "", methods: Sequence[str] = (), reference: pd.DataFrame | None = None
) -> "Figure":
    """Draw the bounds on the optimality gap, with a panel for each degree and training size.

    Each method has a box that spans the quartiles of its bounds, and whiskers that span their range. Fewer
    than five bounds are drawn as dots. The scale is logarithmic.

    Parameters
    ----------
    gaps
        The rows of the table ``"synthetic"`` for one problem.
    title, methods
        The title of the figure, and the labels of the methods to draw. By default, all are drawn.
    reference
        The authors' quartiles, which are drawn as hollow boxes below ours. The table needs the columns
        ``degree``, ``n_train``, ``method``, ``q25``, ``median`` and ``q75``.

    Examples
    --------
    >>> gaps = pd.DataFrame({"gap": [0.1, 0.2, 0.4]})
    >>> gaps = gaps.assign(degree=1, n_train=100, method="AD")
    >>> plot_gaps(gaps).axes[0].get_title(loc="left")
    'Degree p = 1'
    """
    import matplotlib.pyplot as plt  # Matplotlib is an optional extra.

    if "problem" in gaps and gaps["problem"].nunique() > 1:
        raise ValueError("gaps holds more than one problem; select the rows of one")
    methods = _present(gaps, methods)
    gaps = gaps[gaps["method"].isin(methods)]
    degrees = sorted(gaps["degree"].unique())
    sizes = sorted(gaps["n_train"].unique())

    height = 0.9 + len(degrees) * (0.75 + ROW_HEIGHT * len(methods))
    figure, axes = plt.subplots(
        len(degrees), len(sizes), figsize=(WIDTH, height), sharex=True, squeeze=False, layout="constrained"
    )
    for row, degree in zip(axes, degrees, strict=True):
        row[0].set_title(f"Degree p = {degree:g}", loc="left", fontweight="bold")
        for ax, n_train in zip(row, sizes, strict=True):
            panel = f"degree == {degree} and n_train == {n_train}"
            theirs = None if reference is None else reference.query(panel)
            _draw_gaps(ax, methods, gaps.query(panel), theirs)
            ax.locator_params(axis="x", numticks=max(9 // len(sizes), 3))  # so that no two labels touch
            _name_rows(ax, methods, named=ax is row[0])
            ax.set_xlabel(f"N = {n_train:,}")
            ax.xaxis.set_label_position("top")
    note = "" if reference is None else "\nFilled boxes are ours, and hollow boxes are the authors'"
    figure.supxlabel(f"Bound on the optimality gap (%): lower is better{note}", fontsize="medium")
    figure.suptitle(title)
    return figure


def plot_costs(costs: pd.DataFrame, title: str = "", methods: Sequence[str] = ()) -> "Figure":
    """Draw each method's mean test cost in each split, and its difference from the mean of all methods.

    The cost varies more between splits than between methods, so only the right panel ranks the methods.
    Five or more splits make a box, as in :func:`plot_gaps`, and fewer are drawn as dots.

    Parameters
    ----------
    costs
        The rows of the table ``"bike"`` for one model and demand.
    title, methods
        As for :func:`plot_gaps`.

    Examples
    --------
    >>> costs = pd.DataFrame({"cost": [5, 6, 7, 9]})
    >>> costs = costs.assign(split=[0, 0, 1, 1], method=["AD", "SAA"] * 2)
    >>> len(plot_costs(costs).axes)
    2
    """
    import matplotlib.pyplot as plt

    if costs.duplicated(["split", "method"]).any():
        raise ValueError("costs holds more than one experiment; select the rows of one model and demand")
    methods = _present(costs, methods)
    table = costs.pivot(index="split", columns="method", values="cost")[methods]
    excess = table.sub(table.mean(axis=1), axis=0)
    panels = {"Mean cost\nper test day": table, "Cost minus the mean\nof all methods": excess}

    height = 1.3 + ROW_HEIGHT * len(methods)
    figure, axes = plt.subplots(1, 2, figsize=(WIDTH, height), layout="constrained")
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        for y, method in enumerate(methods):
            _draw_values(ax, y, values[method].dropna(), method, thickness=0.55)
        _name_rows(ax, methods, named=ax is axes[0])
        ax.set_xlabel(label)
        ax.locator_params(axis="x", nbins=4)
    figure.suptitle(title)
    return figure


def _present(table: pd.DataFrame, methods: Sequence[str]) -> list[str]:
    wanted = list(methods or COLORS)
    present = [method for method in wanted if method in set(table["method"])]
    if not present:
        raise ValueError(f"the table has no rows for any of the methods {wanted}")
    return present


def _draw_gaps(ax: "Axes", methods: list[str], ours: pd.DataFrame, theirs: pd.DataFrame | None) -> None:
    """One panel. Where the authors have a box too, ours takes the upper half of the row."""
    for y, method in enumerate(methods):
        bounds = ours.loc[ours["method"] == method, "gap"].clip(lower=FLOOR)
        if theirs is None or method not in set(theirs["method"]):
            _draw_values(ax, y, bounds, method, thickness=0.55)
            continue
        _draw_values(ax, y - 0.19, bounds, method, thickness=0.36)
        quartiles = theirs.set_index("method").loc[method, ["q25", "median", "q75"]]
        _draw_box(ax, y + 0.23, np.maximum(quartiles.to_numpy(float), FLOOR), "white", thickness=0.28)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def _draw_values(ax: "Axes", y: float, values: pd.Series, method: str, thickness: float) -> None:
    """A box with whiskers, or a dot for each value if there are too few for a box."""
    colour = COLORS.get(method, "0.6")
    if len(values) < BOX_POINTS:
        ax.scatter(values, np.full(len(values), y), s=30, color=colour, edgecolor=INK, linewidth=0.6)
        return
    ax.hlines(y, values.min(), values.max(), color="0.4", linewidth=0.8, zorder=1.8)
    _draw_box(ax, y, np.quantile(values, [0.25, 0.5, 0.75]), colour, thickness)


def _draw_box(ax: "Axes", y: float, quartiles: np.ndarray, fill: str, thickness: float) -> None:
    lower, median, upper = quartiles
    box = ax.barh(y, upper - lower, thickness, lower, color=fill, edgecolor=INK, linewidth=0.5, zorder=2)
    box[0].sticky_edges.x.clear()  # else the axis would begin at the box
    reach = 0.65 * thickness  # the median sticks out, so that it shows on a dark or thin box
    ax.vlines(median, y - reach, y + reach, color="black", linewidth=1.3, zorder=3)


def _name_rows(ax: "Axes", methods: list[str], named: bool) -> None:
    """A row for each method, from the top down. Stripes lead the eye from a name across the panels."""
    ax.set_yticks(range(len(methods)), methods)
    ax.set_ylim(len(methods) - 0.5, -0.5)
    for y in range(0, len(methods), 2):
        ax.axhspan(y - 0.5, y + 0.5, color="0.95", linewidth=0, zorder=0)
    ax.yaxis.grid(False)
    ax.xaxis.grid(True, color="0.85")
    ax.tick_params(axis="y", left=False, labelleft=named)
    ax.tick_params(axis="x", labelbottom=True, labelsize="small")
