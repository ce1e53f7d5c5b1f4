import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

from helpers.notebook.style import COLORS, markdown_table

# Linear RGB as seen without red or green cones (Machado, Oliveira and Fernandes, 2009).
VISION = {
    "full": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}


@pytest.mark.parametrize("vision", VISION)
def test_any_two_methods_differ_in_colour(vision):
    linear = np.array([to_rgb(color) for color in COLORS.values()]) ** 2.2
    seen = np.clip(linear @ np.transpose(VISION[vision]), 0, 1) ** (1 / 2.2)
    assert pdist(seen).min() > 0.15


def test_a_table_marks_every_lowest_value_and_leaves_missing_ones_empty():
    table = pd.DataFrame({"A": [1.04, 1.01, 10.0], "B": [np.nan, 9.0, -3.0]}, ["LS", "AD", "SAA"])
    assert markdown_table(table, "{:.1f}").splitlines()[2:] == [
        "| LS | **1.0** |  |",
        "| AD | **1.0** | 9.0 |",
        "| SAA | 10.0 | **-3.0** |",
    ]


def test_notes_follow_the_numbers_with_their_labels():
    table = pd.DataFrame({"A": [2, 1]}, ["LS", "AD"])
    notes = pd.DataFrame({"A": [" (3)"]}, ["AD"])
    assert markdown_table(table, "{}", notes).splitlines()[2:] == ["| LS | 2 |", "| AD | **1** (3) |"]
