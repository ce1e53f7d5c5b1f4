"""Threads, Ctrl-C and forks. Each runs in a process of its own, since a failure would end or hang it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers.problems import newsvendor
from helpers.solve.lp.pool import Pool

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork, and sends no SIGINT")


def run(code):
    folder = Path(__file__).parent
    prelude = f"import sys; sys.path[:0] = [{str(folder.parents[1])!r}, {str(folder)!r}]\n"
    done = subprocess.run([sys.executable, "-c", prelude + code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_threads_share_a_problem_and_a_policy():
    assert run("""
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from helpers import RollingAD
from helpers.problems import shipment

problem = shipment()
batches = np.random.default_rng(0).uniform(0, 90, (24, 50, len(problem.uncertain)))
policy = RollingAD(problem, rule="one scenario").fit(batches[0, :, :1], batches[1])
for work in (lambda xi: problem.cost(problem.plan(xi[::-1]), xi), lambda xi: policy.decide(xi[:, :1])):
    with ThreadPoolExecutor(4) as threads:
        print(np.allclose(list(threads.map(work, batches)), list(map(work, batches))))
""") == ["True", "True"]


@posix
@pytest.mark.slow
def test_ctrl_c_ends_a_search_that_would_take_hours():
    assert run("""
import os, signal, threading
from helpers import TwoStage
from test_limits import market_split

problem = TwoStage.from_pulp(market_split, ["chosen*"], {"target": 1000})
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    problem.solve([1000, 1002])
except KeyboardInterrupt:
    print("stopped", problem.solve([0]).value)
""") == ["stopped", "1000.0"]


@posix
@pytest.mark.slow
def test_a_forked_child_solves_although_its_parent_has_workers():
    assert run("""
import os, signal
from helpers import TwoStage
from helpers.solve.forms import first_stage_lp
from helpers.solve.lp.highs import Solver
from test_limits import market_split

problem = TwoStage.from_pulp(market_split, ["chosen*"], {"target": 1000})
Solver(first_stage_lp(problem.model), threads=4).run()
if os.fork() == 0:
    signal.alarm(60)
    print(problem.solve([1000], gap=0.2).finished, flush=True)
    os._exit(0)
os.wait()
""") == ["True"]


def test_an_interrupted_call_leaves_no_half_changed_pool_behind(monkeypatch):
    problem = newsvendor()
    expected = problem.cost([50], [40, 60])

    def interrupted(self, *arguments):
        self.bases.maps[0][:] = np.nan
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Pool, "_try", interrupted)
        problem.cost([50], [40, 60])
    assert problem.cost([50], [40, 60]) == pytest.approx(expected)
