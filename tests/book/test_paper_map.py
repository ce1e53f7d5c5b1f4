"""The map of the paper is complete and its numbers are right; the notation and the glossary are in order."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import AD, TwoStage
from helpers.problems import newsvendor, two_product_newsvendor
from helpers.solve import check_assumptions

BOOK = Path(__file__).resolve().parents[2] / "book"
PAGE = (BOOK / "paper_map.md").read_text(encoding="utf-8")
COUNTS = {"Assumption": 3, "Theorem": 4, "Corollary": 1, "Proposition": 4, "Algorithm": 1}
COUNTS |= {"Table": 5, "Figure": 7}
PROSE = " ".join(PAGE.split())


def boxes(name):
    table = pd.read_csv(BOOK / "results" / f"{name}.csv")
    return table.groupby(["problem", "method", "degree", "n_train"])


def test_every_numbered_item_has_a_place():
    placed = " ".join(re.findall(r"^\|([^|]+)\|.*\.ipynb", PAGE, flags=re.MULTILINE))
    items = [f"{kind} {n + 1}" for kind, count in COUNTS.items() for n in range(count)]
    assert [item for item in items if item not in placed] == []


def test_the_closed_form_for_two_products():
    evenly = (np.arange(4000)[:, None] + 0.5) / 4000
    z = two_product_newsvendor().solve([100, 50] + evenly * [300, 100]).z
    printed = re.search(r"z\^\* = \(([\d.]+), ([\d.]+)\)", PAGE).groups()
    assert z == pytest.approx([float(number) for number in printed], abs=0.05)


def test_the_growth_of_the_times_in_table_3():
    table = np.log([[100, 1000, 5000, 10000, 50000], [0.008, 0.12, 1.8, 6.2, 153]])
    for first in (0, 2):
        assert f"N^{{{np.polyfit(*table[:, first:], 1)[0]:.1f}}}" in PAGE


def test_unique_plans_leave_the_stochastic_optimum_tied():
    shop, demand = newsvendor(cost=1, price=2, holding=0, shortage=0), [10, 20]
    assert all(check_assumptions(shop, [0, 10, 15, 20]).unique)
    assert [shop.cost([z], demand).mean() for z in (10, 15, 20)] == pytest.approx(
        [shop.solve(demand).value] * 3
    )


@pytest.mark.parametrize(
    ("row", "problem", "method", "degree", "sizes"),
    [
        ("SAA, resources", "resource_allocation", "SAA", 1, [100]),
        ("M5+AD, resources", "resource_allocation", "M5+AD", 2, [100, 1000, 10000]),
        ("M5+AD, shipment", "shipment", "M5+AD", 2, [10000]),
    ],
)
def test_the_findings_quote_the_stored_medians(row, problem, method, degree, sizes):
    medians = boxes("synthetic")["gap"].median()
    stored = ", ".join(f"{medians[problem, method, degree, n]:.1f}" for n in sizes)
    line = next(line for line in PAGE.splitlines() if line.startswith(f"| {row}"))
    assert line.split(" | ")[2] == stored


def test_the_findings_count_the_boxes_that_differ():
    theirs = boxes("authors_synthetic")["median"].median()
    ours = boxes("synthetic")["gap"].median().reindex(theirs.index)
    seeds = boxes("other_seeds")["median"].agg(["min", "max"]).reindex(theirs.index)
    differs = ~(ours / theirs).between(0.5, 2) & ((ours - theirs).abs() > 0.3)
    by_chance = differs & theirs.between(seeds["min"], seeds["max"])
    assert f"have {len(theirs)} box plots" in PROSE
    assert f"In {differs.sum()} of the boxes" in PROSE
    assert f"In {by_chance.sum()} of those" in PROSE
    for box in [("resource_allocation", "SAA", 1, 100), ("shipment", "M5+AD", 2, 10000)]:
        low, high = seeds.loc[box]
        assert f"Our other seeds give {low:.1f} to {high:.1f}" in PROSE


def test_the_findings_quote_the_stored_bike_costs():
    def excess(name):
        table = pd.read_csv(BOOK / "results" / f"{name}.csv").query("model == 'consecutive'")
        costs = table.groupby("method")["cost"].mean()
        return costs["M5+AD"] / costs["AD"] - 1

    assert f"costs {-excess('authors_bike'):.0%} less than their AD" in PROSE
    assert f"ours costs {excess('bike'):.0%} more" in PROSE


def test_the_code_that_the_pages_cite_exists():
    text = PAGE + (BOOK / "notation.md").read_text(encoding="utf-8")
    cited = re.findall(r"`-?(problem|policy)\.(\w+)", text)
    owners = {"problem": TwoStage, "policy": AD}
    assert cited
    assert [name for owner, name in cited if not hasattr(owners[owner], name)] == []


def test_the_glossary_is_alphabetical_and_links_every_term():
    paragraphs = (BOOK / "glossary.md").read_text(encoding="utf-8").split("\n\n")
    entries = [paragraph for paragraph in paragraphs if paragraph.startswith("**")]
    terms = [entry.split("**")[1].rstrip(".").lower() for entry in entries]
    assert terms
    assert terms == sorted(terms)
    assert [term for term, entry in zip(terms, entries, strict=True) if "](" not in entry] == []
