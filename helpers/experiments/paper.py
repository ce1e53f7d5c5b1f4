"""Rerun the experiments at the paper's sizes, store their tables, and draw Figures 1, 2 and 4 to 7.

Run it from the root of the project. If it is interrupted, run it again: finished cells are kept. A run of
some experiments or methods replaces only their rows, so the tables can be filled in over several runs.
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib

from ..data import BikeData, load_bikes
from ..evaluate.methods import FORESIGHT, PAPER_METHODS, ROLLING_METHODS
from ..notebook.style import use_style
from .bikes import IN_TIME, BikeExperiment
from .cells import Tables
from .grid import Experiment, run_in_order
from .plots import plot_costs, plot_gaps
from .results import ADDED_METHODS, LABELS, differences, load_results, store
from .synthetic import PROBLEMS, SyntheticExperiment

EXPERIMENTS = (*PROBLEMS, "bike_static", "bike_consecutive", "bike_observed")
STORED = Path("book/results")

CLOSE_UP = ("AD", "M5+AD", "KNN", "ER-SAA")  # the four methods that Appendix D shows
# By the paper's numbers: the problem and methods of each figure of gaps, and the model of each one of costs.
GAP_FIGURES = {
    1: ("resource_allocation", PAPER_METHODS),
    2: ("shipment", PAPER_METHODS),
    5: ("resource_allocation", CLOSE_UP),
    6: ("shipment", CLOSE_UP),
}
COST_FIGURES = {4: "static", 7: "consecutive"}

# A rehearsal takes every method through every experiment, in about a minute.
TOY_GRID: dict[str, Any] = {"degrees": [2], "sizes": [60], "n_covariates": 3, "n_batches": 3, "n_draws": 50}
TOY_DAYS = 100
TOY_STATIONS = 5  # the last of the route: the first ones rarely get more than their minimum


class _ToyBikes(BikeExperiment):
    """The same experiment on a few days and stations, and with two splits."""

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"days": TOY_DAYS, "stations": TOY_STATIONS}

    @property
    def _splits(self) -> list[int]:
        return [0, IN_TIME if self.demand == "observed" else 1]

    @cached_property
    def _bikes(self) -> BikeData:
        bikes = load_bikes(self.data_dir)
        return replace(
            bikes,
            stations=bikes.stations.iloc[-TOY_STATIONS:],
            withdrawals=bikes.withdrawals.iloc[:TOY_DAYS, -TOY_STATIONS:],
            returns=bikes.returns.iloc[:TOY_DAYS, -TOY_STATIONS:],
            features=bikes.features.iloc[:TOY_DAYS],
        )


def main(arguments: Sequence[str] | None = None) -> None:
    """The command line: ``python -m helpers.experiments.paper --help``."""
    parser = argparse.ArgumentParser(prog="python -m helpers.experiments.paper", description=__doc__)
    add = parser.add_argument
    add("--experiments", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS, help="default: all")
    add("--methods", nargs="+", choices=LABELS, default=LABELS, help="default: all")
    add("--jobs", type=int, default=-1, help="processes (default: one per core)")
    add("--dask", default="", metavar="ADDRESS", help="run on this Dask scheduler instead")
    add("--data-dir", default=os.environ.get("DATA_DIR", ""), help="outside data (default: $DATA_DIR)")
    add("--seed", type=int, default=0)
    add("--small", action="store_true", help="a rehearsal at toy sizes, kept out of book/results")
    add("--out", type=Path, help="folder of the tables (default: book/results, if the settings match it)")
    add("--work", type=Path, default="_build/paper", help="folder of the finished cells and the figures")
    add("--replace", action="store_true", help="overwrite tables that were made with other settings")
    options = parser.parse_args(arguments)
    try:
        _run(options)
    except ValueError as error:
        parser.exit(1, "\n".join([f"error: {error}", *getattr(error, "__notes__", []), ""]))


def _run(options: argparse.Namespace) -> None:
    experiments = [each for each in _experiments(options) if each.name in options.experiments]
    parts = _parts(experiments, options.methods)
    out = _destination(options, experiments)
    figures = options.work / "figures"
    workers = "Dask" if options.dask else joblib.effective_n_jobs(options.jobs)

    finished = run_in_order(parts, options.jobs, options.dask, options.work / "cells")
    for part, tables in zip(parts, finished, strict=True):
        store(out, part, tables, workers)
        print(f"Stored {part.name}: {', '.join(part.methods)}", flush=True)

    tables, record = load_results(out)
    _draw(tables, figures)
    for name, seconds in record["run_time"].items():
        wall_minutes = seconds["wall_seconds"] / 60
        cpu_minutes = seconds["cpu_seconds"] / 60
        print(f"The {name} experiments took {wall_minutes:.1f} minutes ({cpu_minutes:.1f} of CPU time).")
    print(f"The tables are in {out}, and the figures in {figures}.")


def _experiments(options: argparse.Namespace) -> list[Experiment]:
    """All five, those with the longest cells first, so that no core waits for another at the end."""
    shared = {"seed": options.seed, "data_dir": options.data_dir}
    bikes = _ToyBikes if options.small else BikeExperiment
    sizes = TOY_GRID if options.small else {}
    return [
        bikes("static", "observed", **shared),
        bikes("consecutive", "shares", **shared),
        bikes("static", "shares", **shared),
        *(SyntheticExperiment(problem, **sizes, **shared) for problem in PROBLEMS),
    ]


def _parts(experiments: list[Experiment], wanted: Sequence[str]) -> list[Experiment]:
    """Each experiment with the paper's methods, and then each with the added ones. Each is stored at once."""
    parts = []
    for group in (PAPER_METHODS, ADDED_METHODS):
        for experiment in experiments:
            methods = [method for method in group if method in wanted and _applies(method, experiment)]
            if methods:
                parts.append(replace(experiment, methods=methods))
    if not parts:
        raise ValueError(f"{FORESIGHT} needs a bike experiment, and {ROLLING_METHODS} need bike_observed")
    return parts


def _applies(method: str, experiment: Experiment) -> bool:
    if method in ROLLING_METHODS:
        return experiment.name == "bike_observed"
    return method != FORESIGHT or isinstance(experiment, BikeExperiment)


def _destination(options: argparse.Namespace, experiments: list[Experiment]) -> Path:
    """Where the tables go: never over those of another experiment, unless that was asked for."""
    if options.small and not options.out:
        return options.work / "rehearsal"
    aside = options.work / "results"
    if not options.out and not STORED.is_dir():
        return aside
    out = options.out or STORED
    found = differences(out, experiments)
    if options.replace or not found:
        return out
    message = "\n  ".join([f"the tables in {out} are of other experiments:", *found])
    if options.out:
        raise ValueError(f"{message}\nChoose another --out, or add --replace.")
    print(f"Note: {message}\nThey stay as they are, and this run goes to {aside}.")
    print("book/contributing.md names the outside data that they need; --replace overwrites them.\n")
    return aside


def _draw(tables: Tables, folder: Path) -> None:
    """Save those of the paper's figures for which the tables have rows."""
    import matplotlib.pyplot as plt

    use_style()
    figures = {}
    if "synthetic" in tables:
        for number, (problem, methods) in GAP_FIGURES.items():
            gaps = tables["synthetic"].query(f"problem == '{problem}' and method in {methods}")
            if len(gaps):
                figures[number] = plot_gaps(gaps, f"Figure {number}: {problem.replace('_', ' ')}", methods)
    if "bike" in tables:
        on_shares = tables["bike"].query(f"demand == 'shares' and method in {PAPER_METHODS}")
        for number, model in COST_FIGURES.items():
            costs = on_shares[on_shares["model"] == model]
            if len(costs):
                figures[number] = plot_costs(costs, f"Figure {number}: bikes, {model} model")
    folder.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(folder / f"figure-{number}.png")
        plt.close(figure)


if __name__ == "__main__":
    main()
