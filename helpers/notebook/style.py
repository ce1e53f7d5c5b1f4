"""One look for every figure and table, and one colour for each method.

Most colours come from the palettes of Okabe and Ito and of Paul Tol, which were designed for colour-blind
readers. They are too many to tell apart reliably, so name each method on an axis or beside its mark too.
"""

import pandas as pd

__all__ = ["COLORS", "markdown_table", "use_style"]

#: The colour of each method, by its label.
COLORS: dict[str, str] = {
    "AD": "#0072B2",
    "M5+AD": "#56B4E9",
    "LS": "#D55E00",
    "CART": "#E69F00",
    "SAA": "#BBBBBB",
    "KNN": "#009E73",
    "ER-SAA": "#CC79A7",
    "LiftedAD": "#882255",
    "AutoAD": "#332288",
    "Spline AD": "#DDCC77",
    "Spline LS": "#661100",
    "Spline ER-SAA": "#999933",
    "ForestSAA": "#117733",
    "RollingAD": "#7744EE",
    "Rolling LS": "#6699CC",
    "Perfect foresight": "#000000",
}


def use_style() -> None:
    """Give Matplotlib the book's look: large type, a light grid and a white background.

    Examples
    --------
    >>> import matplotlib
    >>> with matplotlib.rc_context():
    ...     use_style()
    ...     matplotlib.rcParams["axes.spines.top"]
    False
    """
    import matplotlib.pyplot as plt  # Matplotlib is an optional extra.

    # Loading a notebook's backend resets the figure size, so it has to come first.
    plt.get_backend()
    cycle = [COLORS[method] for method in ("AD", "LS", "KNN", "CART", "ER-SAA", "M5+AD", "LiftedAD")]
    plt.rcParams.update(
        {
            "figure.figsize": (6.4, 3.8),
            "figure.dpi": 150,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 11,
            "axes.titlesize": 11.5,
            "axes.prop_cycle": plt.cycler(color=cycle),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": "#555555",
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.color": "#E8E8E8",
            "lines.linewidth": 2,
            "legend.frameon": False,
            "legend.fontsize": 10,
            "image.cmap": "cividis",
        }
    )


def markdown_table(table: pd.DataFrame, form: str, notes: pd.DataFrame | None = None) -> str:
    """Write a table of costs in Markdown, with the lowest value of each column in bold.

    Values that look the same once they are formatted are all in bold. A missing value leaves its cell empty.

    Parameters
    ----------
    table
        The numbers. The name of its index heads the first column.
    form
        The format of each number, such as ``"{:.1f}"``.
    notes
        Text to write after each number, in a table with the same labels. It may leave some out.

    Examples
    --------
    >>> costs = pd.DataFrame({"Cost": [2.0, 1.5]}, pd.Index(["LS", "AD"], name="Method"))
    >>> print(markdown_table(costs, "{:.1f}"))
    | Method | Cost |
    | --- | --: |
    | LS | 2.0 |
    | AD | **1.5** |
    """
    cells = table.map(form.format)
    is_lowest = cells == table.min().map(form.format)
    cells = cells.mask(is_lowest, "**" + cells + "**")
    if notes is not None:
        cells += notes.reindex_like(table).fillna("")
    cells = cells.mask(table.isna(), "")
    heading = [table.index.name or "", *table.columns]
    alignment = ["---"] + ["--:"] * len(table.columns)
    rows = [heading, alignment, *cells.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
