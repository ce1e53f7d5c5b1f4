"""What ``read_table`` costs on clean files of 200,000 rows, as a multiple of ``pandas.read_csv``.

Run it as ``python tests/benchmarks/reading.py``. Time is the least CPU time of three runs. Memory is the peak
that ``tracemalloc`` sees.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from helpers.data import read_table

ROWS = 200_000


def tables():
    rng = np.random.default_rng(0)
    sales = {
        "sky": rng.choice(["sun", "cloud", "rain"], ROWS),
        "temperature": rng.normal(12, 8, ROWS).round(1),
        **{
            name: rng.poisson(mean, ROWS)
            for name, mean in [("loaves", 90), ("rolls", 260), ("pastries", 130)]
        },
    }
    days = pd.date_range("2020-01-01", periods=1000).strftime("%Y-%m-%d").repeat(ROWS // 1000)
    yield "days, labels and counts", pd.DataFrame({"date": days, **sales})
    minutes = pd.date_range("2020-01-01", periods=ROWS, freq="min")
    yield "a time on each row", pd.DataFrame({"time": minutes, **sales})
    yield "an identifier on each row", pd.DataFrame({"receipt": [f"R{i}" for i in range(ROWS)], **sales})
    yield "counts alone", pd.DataFrame(rng.poisson(100, (ROWS, 4)), columns=[*"abcd"])
    yield "floats in full", pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=[*"abcd"])


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def peak_bytes(read, path):
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, table in tables():
            table.to_csv(path, index=False)
            ours = min(seconds(read_table, path) for _ in range(3))
            theirs = min(seconds(pd.read_csv, path) for _ in range(3))
            memory = peak_bytes(read_table, path) / peak_bytes(pd.read_csv, path)
            print(f"{name:28} time {ours / theirs:.1f} ({ours:.2f} s)   memory {memory:.1f}", flush=True)


if __name__ == "__main__":
    main()
