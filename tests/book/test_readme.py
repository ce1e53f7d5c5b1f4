"""The README's example, links and headline figures are right."""

import re
from pathlib import Path

import pandas as pd
from scipy import stats

from helpers.experiments import load_results

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "book" / "results"
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_prints_what_it_says(capsys):
    exec(re.search(r"```python\n(.*?)```", README, flags=re.DOTALL)[1], {})
    assert f"# {capsys.readouterr().out.strip()}," in README


def test_every_link_leads_somewhere_and_every_chapter_has_one():
    links = {ROOT / link for link in re.findall(r"\]\((?!https)([^)#]+)", README)}
    assert [link for link in links if not link.exists()] == []
    assert set((ROOT / "book").glob("*.ipynb")) <= links


def test_the_figures_on_real_demand_are_the_stored_ones():
    prose = " ".join(README.split())
    real = pd.read_csv(RESULTS / "real_demand_intervals.csv", index_col="history")
    real["share"] = real["saving"] / real["regret"]
    same_forecaster = ["Rolling LS", "Safety stock"]
    for method, words in zip(
        same_forecaster, ["less regret than planning", "less than a safety"], strict=True
    ):
        rows = real[real["method"] == method]
        assert f"{rows['share'].min():.0%} to {rows['share'].max():.0%} {words}" in prose
        assert (len(rows), (rows["low"] > 0).sum()) == (4, 3)

    others = real[~real["method"].isin(["RollingAD", *same_forecaster])]
    assert others["method"].nunique() == 10
    best = others.sort_values("regret").groupby("history").head(1)
    clear = best[best["low"] > 0]
    assert set(clear.index) == {"power", "transit"}
    assert f"{clear['share'].min():.0%} to {clear['share'].max():.0%} less regret on two" in prose


def test_the_figures_on_vn2_are_the_stored_ones():
    costs = pd.read_csv(RESULTS / "vn2.csv").pivot(index="window", columns="policy", values="cost")
    saved = 1 - costs.sum() / costs["Benchmark"].sum()
    assert f"costs {saved['AD']:.0%} less than the organiser's" in " ".join(README.split())
    assert saved["Plan for the mean"] > saved["AD"] / 2
    assert stats.ttest_rel(costs["AD"], costs["Safety stock"]).pvalue > 0.05


def test_the_figures_on_the_papers_problems_are_the_stored_ones():
    prose = " ".join(README.split())
    tables, record = load_results(RESULTS)
    gaps = tables["synthetic"].groupby(["degree", "problem", "n_train", "method"])["gap"].median().unstack()
    assert f"at least {int((gaps['Spline LS'] / gaps['Spline AD']).min())} times" in prose
    assert (
        f"more than {(gaps['Spline AD'] - gaps['Spline ER-SAA']).max() + 0.005:.2f} percentage points"
        in prose
    )

    costs = tables["bike"].query("demand == 'observed' and split == 5").set_index("method")["cost"]
    excess = costs.drop("SAA") / costs["SAA"] - 1
    assert excess.drop("RollingAD").min() > 0
    assert f"costs {-excess['RollingAD']:.0%} less" in prose
    assert f"`AutoAD` by {excess['AutoAD']:.0%}" in prose
    assert f"in {record['run_time']['paper']['cpu_seconds'] / 60:.0f} minutes of processor time" in prose
