"""The stored results: tables, and a record of how they were made in ``metadata.json``."""

import json
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..evaluate.methods import FORESIGHT, METHODS, PAPER_METHODS
from ..files import FilePath, replacing
from .cells import Tables
from .fingerprint import versions
from .grid import Experiment

FORMAT = 1
METADATA = "metadata.json"
# Each table's file, and the decimals kept in its last column.
FILES = {
    "synthetic": ("synthetic.csv", 5),
    "bike": ("bike.csv", 4),
    "bike_days": ("bike_days.csv.gz", 3),
    "bike_allocations": ("bike_allocations.csv.gz", 2),
}

LABELS = (*METHODS, FORESIGHT)  # in the order of the tables' rows
ADDED_METHODS = tuple(label for label in LABELS if label not in PAPER_METHODS)


def load_results(folder: FilePath) -> tuple[Tables, dict[str, Any]]:
    """Read the results that ``make paper`` stored in a folder.

    This returns the tables, under the names that :func:`run_grid` gives them, and a record of their settings.

    Examples
    --------
    >>> load_results("nowhere")
    Traceback (most recent call last):
    ValueError: there is no metadata.json in 'nowhere'; make paper writes the results
    """
    path = Path(folder, METADATA)
    if not path.is_file():
        raise ValueError(f"there is no {METADATA} in {str(folder)!r}; make paper writes the results")
    record = json.loads(path.read_text(encoding="utf-8"))
    if record.get("format") != FORMAT:
        raise ValueError(f"{path} has the format {record.get('format')!r}, and this version reads {FORMAT}")
    paths = {name: Path(folder, file) for name, (file, _) in FILES.items()}
    tables = {
        name: pd.read_csv(path, dtype={"station": str}) for name, path in paths.items() if path.is_file()
    }
    return tables | {"times": pd.DataFrame(record["times"])}, record


def differences(folder: Path, experiments: Iterable[Experiment]) -> list[str]:
    """Each way in which the experiments differ from those of the same names in the folder."""
    stored = _load_if_any(folder)[1]["settings"]
    return [
        f"{experiment.name}: {key} is {value}, but was {stored[experiment.name].get(key)}"
        for experiment in experiments
        if experiment.name in stored
        for key, value in experiment.settings().items()
        if stored[experiment.name].get(key) != value
    ]


def store(folder: Path, experiment: Experiment, new: Tables, workers: int | str) -> None:
    """Put one experiment's rows in place of the stored ones.

    The rows of other methods stay, unless they were made with other settings.
    """
    tables, record = _load_if_any(folder)
    machine = {"versions": versions(), "hardware": _hardware(), "workers": workers}
    machines = record["machines"]
    if machine not in machines:
        machines.append(machine)
    new = new | {"times": new["times"].assign(machine=machines.index(machine))}

    same_settings = not differences(folder, [experiment])
    for name, rows in new.items():
        if name in tables:
            old = tables[name]
            replaced = _rows_of(experiment, old)
            if same_settings:
                replaced &= old["method"].isin(new["times"]["method"])
            rows = pd.concat([old[~replaced], rows])
        tables[name] = _in_order(rows)
        if name in FILES:
            _write_table(folder, name, tables[name])

    settings = record["settings"] | {experiment.name: experiment.settings()}
    _write_record(folder, experiment.seed, settings, machines, tables["times"])


def _load_if_any(folder: Path) -> tuple[Tables, dict[str, Any]]:
    if (folder / METADATA).is_file():
        return load_results(folder)
    return {}, {"settings": {}, "machines": []}


def _rows_of(experiment: Experiment, table: pd.DataFrame) -> pd.Series:
    """For each row of a table, whether it comes from an experiment of this name."""
    labels = {"experiment": experiment.name} | vars(experiment)
    columns = [column for column in ("experiment", "problem", "model", "demand") if column in table]
    return (table[columns] == [labels[column] for column in columns]).all(axis=1)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted by the columns up to the method, so that a file does not depend on the order of the runs."""
    rank = {method: i for i, method in enumerate(LABELS)}

    def order(column: pd.Series) -> pd.Series:
        return column.map(rank) if column.name == "method" else column

    return table.sort_values(list(table.loc[:, :"method"]), key=order, kind="stable")


def _write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    file, decimals = FILES[name]
    rounded = table.round({table.columns[-1]: decimals})
    # With no time stamp, the same rows give the same bytes.
    compression = {"method": "gzip", "mtime": 0} if file.endswith(".gz") else None
    with replacing(folder / file) as stream:
        rounded.to_csv(stream, index=False, lineterminator="\n", compression=compression)


def _write_record(
    folder: Path, seed: int, settings: dict[str, Any], machines: list[dict[str, Any]], times: pd.DataFrame
) -> None:
    times = times.round(2)
    numbers, in_use = pd.factorize(times["machine"])  # a machine whose rows were all replaced is dropped
    added = times["method"].isin(ADDED_METHODS) | (times["experiment"] == "bike_observed")
    seconds = times[["cpu_seconds", "wall_seconds"]]
    record = {
        "format": FORMAT,
        "seed": seed,
        "settings": dict(sorted(settings.items())),
        "machines": [machines[i] for i in in_use],
        "run_time": {
            "paper": seconds[~added].sum().round(1).to_dict(),
            "added": seconds[added].sum().round(1).to_dict(),
        },
        "times": times.assign(machine=numbers).to_dict("records"),
    }
    with replacing(folder / METADATA) as stream:
        stream.write(f"{json.dumps(record, indent=1)}\n".encode())


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.is_file() else None
    return f"{named[1] if named else platform.processor()} ({platform.machine()}), {platform.system()}"
