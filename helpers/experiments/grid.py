"""Run the cells of experiments in parallel, and carry on where an interrupted run stopped.

joblib does both: ``Parallel`` hands out the cells, and ``Memory`` keeps the finished ones. Only this process
uses the ``Memory``, so the workers of a cluster need no shared folder.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from numbers import Integral

import joblib
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..files import FilePath, as_path
from . import fingerprint
from .bikes import BikeExperiment
from .cells import Arrays, Cell, Tables
from .synthetic import SyntheticExperiment

Experiment = SyntheticExperiment | BikeExperiment


def run_grid(
    *experiments: Experiment, n_jobs: int = 1, dask_address: str = "", checkpoints: FilePath = ""
) -> Tables:
    """Run experiments as independent tasks. The results do not depend on the number of workers.

    Parameters
    ----------
    experiments
        Instances of :class:`SyntheticExperiment` or :class:`BikeExperiment`.
    n_jobs
        The number of processes to use on this machine, or -1 for one on each core.
    dask_address
        The address of a Dask scheduler to use instead. Each of its workers needs one thread, and the same
        versions of ``helpers`` and its libraries as this process. The workers need no data files.
    checkpoints
        A folder that keeps finished tasks. A later run reuses those with the same settings, data and code.

    Returns
    -------
    dict of DataFrame
        The tables of the experiments, by name. The table ``"times"`` holds the CPU seconds and the elapsed
        seconds that each method took, including those of tasks that an earlier run computed.

    Examples
    --------
    >>> from helpers.experiments import SyntheticExperiment
    >>> few_draws = {"n_covariates": 1, "n_batches": 2, "n_draws": 20}
    >>> small = SyntheticExperiment("shipment", [1], [50], ["LS"], **few_draws)
    >>> run_grid(small)["synthetic"].columns.tolist()
    ['problem', 'degree', 'n_train', 'method', 'covariate', 'gap']
    """
    if not experiments:
        raise ValueError("there is no experiment to run")
    parts = list(run_in_order(experiments, n_jobs, dask_address, checkpoints))
    names = dict.fromkeys(name for part in parts for name in part)
    tables = {
        name: pd.concat([part[name] for part in parts if name in part], ignore_index=True) for name in names
    }
    times = tables.pop("times").groupby(["experiment", "method"], as_index=False).sum()
    return tables | {"times": times}


def run_in_order(
    experiments: Sequence[Experiment], n_jobs: int, dask_address: str, checkpoints: FilePath
) -> Iterator[Tables]:
    """Each experiment's tables, as soon as its cells are done.

    All the cells stand in one queue, so no worker waits for the end of an experiment. A cell that several
    experiments share is computed once.
    """
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of processes, or -1 for one per core, not {n_jobs!r}")
    plans = [{cell: cell.key() for cell in experiment.cells()} for experiment in experiments]
    queue = {key: cell for plan in plans for cell, key in plan.items()}
    results: dict[str, Arrays] = {}
    with (
        _workers(n_jobs, dask_address) as parallel,
        tqdm(total=len(queue), unit=" cells", delay=2, smoothing=0.05) as bar,
    ):
        arrivals = _results(queue, parallel, _memory(checkpoints))
        for experiment, plan in zip(experiments, plans, strict=True):
            while not all(key in results for key in plan.values()):
                key, result = next(arrivals)
                results[key] = result
                bar.set_postfix_str(f"{queue[key].experiment}, {queue[key].method}", refresh=False)
                bar.update()
            own = {cell: results[key] for cell, key in plan.items()}
            yield experiment.tables(own) | {"times": _times(own)}
        next(arrivals, None)  # lets joblib see that the queue is empty


def _results(
    queue: dict[str, Cell], parallel: joblib.Parallel, memory: joblib.Memory
) -> Iterator[tuple[str, Arrays]]:
    """Each cell's key and result: first those that were saved, then the others as they come in."""
    remembered = memory.cache(_remembered, ignore=["compute"])
    jobs = []
    for key, cell in queue.items():
        compute = partial(_compute, cell, fingerprint.CODE)
        if remembered.check_call_in_cache(key, compute):
            yield key, remembered(key, compute)  # computes only if the saved file is damaged
        else:
            jobs.append(joblib.delayed(_with_key)(key, compute))

    last_arrival = time.perf_counter()
    for key, result in parallel(jobs):
        # Each cell is charged the wall time since the last one came in, so that the sum over the cells is
        # the time of the run, however many workers it had and however often it was interrupted.
        now = time.perf_counter()
        result["wall"] = now - last_arrival
        last_arrival = now
        yield key, remembered(key, result.copy)


def _remembered(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The call that ``Memory`` saves, under ``key`` alone."""
    return compute()


def _with_key(key: str, compute: Callable[[], Arrays]) -> tuple[str, Arrays]:
    return key, compute()


def _compute(cell: Cell, code: str) -> Arrays:
    """The cell's result and its times, provided that this worker runs the same ``code`` as the caller."""
    if code != fingerprint.CODE:
        raise ValueError("a worker has another version of helpers, Python or a library than this process")
    cpu_start = time.thread_time()
    wall_start = time.perf_counter()
    arguments = deepcopy(cell.arguments)  # a copy of a problem remembers no LP bases
    try:
        with threadpool_limits(1):
            result = cell.function(*arguments)
    except Exception as error:
        error.add_note(f"In the cell {cell.experiment}, {cell.method}, {cell.place}")
        raise
    return result | {"cpu": time.thread_time() - cpu_start, "wall": time.perf_counter() - wall_start}


def _times(results: dict[Cell, Arrays]) -> pd.DataFrame:
    """The number of cells of each method, and the seconds that they took."""
    rows = [
        (cell.experiment, cell.method, 1, result["cpu"], result["wall"]) for cell, result in results.items()
    ]
    table = pd.DataFrame(rows, columns=["experiment", "method", "cells", "cpu_seconds", "wall_seconds"])
    return table.groupby(["experiment", "method"], as_index=False).sum()


def _memory(checkpoints: FilePath) -> joblib.Memory:
    """The cache in the folder ``checkpoints``. Without a folder it keeps nothing."""
    if not checkpoints:
        return joblib.Memory(None)
    # joblib overwrites the .gitignore of its folder, so it gets a folder of its own.
    folder = as_path(checkpoints, "a folder") / "joblib-cache"
    try:
        return joblib.Memory(folder, verbose=0)
    except OSError as error:
        raise ValueError(f"checkpoints: {checkpoints} cannot be written ({error.strerror})") from error


@contextmanager
def _workers(n_jobs: int, address: str) -> Iterator[joblib.Parallel]:
    options = {"return_as": "generator_unordered", "batch_size": 1}
    if not address:
        yield joblib.Parallel(n_jobs, max_nbytes=None, **options)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("dask_address needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(address)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at dask_address {address!r}") from error
    with client, joblib.parallel_config(backend="dask"):
        yield joblib.Parallel(-1, **options)
