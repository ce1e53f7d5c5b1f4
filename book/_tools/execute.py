"""Execute chapters with papermill, into _build/executed, and save their figures in _build/figures.

A chapter runs again only when its code, or something that its code may read, has changed.
"""

import argparse
import base64
import copy
import hashlib
import importlib.metadata
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from cells import (
    BOOK,
    ROOT,
    answer_names,
    caption_of,
    code_cells,
    figures_of,
    numbers_in,
    reading_of,
    tags,
)
from contents import chapters_named
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

EXECUTED = ROOT / "_build" / "executed"
FIGURES = ROOT / "_build" / "figures"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
JOBS = 2  # Notebooks that run at a time, unless --jobs says otherwise: any laptop has two cores.


class ChapterFailed(Exception):
    """A cell raised an error, or a solution left no number."""


def data_dir() -> str:
    """The folder of outside data as an absolute path, since chapters run in a scratch folder."""
    folder = os.environ.get("DATA_DIR", "")
    return folder and str(Path(folder).expanduser().resolve())


def forget_outside_data() -> None:
    """Students have no outside data, so their answers are computed without."""
    os.environ.pop("DATA_DIR", None)


def kernel_environment() -> dict[str, str]:
    return os.environ | ONE_THREAD | {"DATA_DIR": data_dir(), "TQDM_DISABLE": "1"}


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)


def shared_inputs() -> str:
    """A digest of what any chapter may read: the package, stored files, outside data and libraries."""
    digest = hashlib.sha256(f"{sys.version} {data_dir()}".encode())
    for folder in (ROOT / "helpers", BOOK / "results", BOOK / "examples"):
        for path in files_in(folder):
            digest.update(str(path).encode() + path.read_bytes())
    for path in files_in(Path(data_dir())) if data_dir() else []:
        digest.update(f"{path} {path.stat().st_size} {path.stat().st_mtime_ns}".encode())
    digest.update(str(sorted({f"{d.name} {d.version}" for d in importlib.metadata.distributions()})).encode())
    return digest.hexdigest()


def figure_path(name: str, code_cell_number: int) -> Path:
    return FIGURES / name / f"{name}-{code_cell_number:02}.png"


def save_figures(name: str, executed: NotebookNode) -> None:
    shutil.rmtree(FIGURES / name, ignore_errors=True)
    (FIGURES / name).mkdir(parents=True)
    for number, cell in enumerate(code_cells(executed), 1):
        if figures := figures_of(cell):
            figure_path(name, number).write_bytes(base64.b64decode(figures[0].data["image/png"]))


def complaints_about(notebook: NotebookNode, executed: NotebookNode) -> list[str]:
    """The outputs that the site could not label, or would fold out of sight."""
    complaints = []
    for number, (cell, ran) in enumerate(zip(code_cells(notebook), code_cells(executed), strict=True), 1):
        figures = figures_of(ran)
        labelled = cell.metadata.get("alt") and caption_of(cell, notebook)
        if len(figures) > 1 or (figures and not labelled):
            complaints.append(
                f"code cell {number} must draw one figure, with `alt` metadata and a `caption` cell after it"
            )
        if "check" in tags(cell) and any(output.get("name") != "stderr" for output in ran.outputs):
            complaints.append(f"code cell {number} is a `check`, and must show nothing")
    return complaints


def run(notebook: NotebookNode) -> NotebookNode:
    """A copy of a notebook, executed in a scratch folder, with the exercises' ``answers`` in its metadata."""
    names = answer_names(notebook)
    notebook = copy.deepcopy(notebook)
    notebook.cells.append(new_code_cell(reading_of(names)))
    with tempfile.TemporaryDirectory() as folder:
        nbformat.write(notebook, Path(folder, "in.ipynb"))
        process = subprocess.run(
            [sys.executable, "-m", "papermill", "--no-request-save-on-cell-execute", "in.ipynb", "out.ipynb"],
            cwd=folder,
            env=kernel_environment(),
            capture_output=True,
            text=True,
            errors="replace",
        )
        if process.returncode:
            raise ChapterFailed(process.stderr.rpartition("PapermillExecutionError:")[2])
        executed = nbformat.read(Path(folder, "out.ipynb"), 4)
    (result,) = [output for output in executed.cells.pop().outputs if output.output_type == "execute_result"]
    executed.metadata.answers = numbers_in(names, result)
    if missing := [name for name in names if name not in executed.metadata.answers]:
        raise ChapterFailed(f"A solution must leave one finite number in {', '.join(missing)}.")
    return executed


def execute(chapter: Path, inputs: str) -> bool:
    """Bring one chapter's outputs up to date, and say whether that succeeded."""
    output = EXECUTED / chapter.name
    stamp = output.with_suffix(".sha256")
    notebook = nbformat.read(chapter, 4)
    sources = [cell.source for cell in code_cells(notebook)]
    key = hashlib.sha256(repr((inputs, sources, answer_names(notebook))).encode()).hexdigest()
    status = "unchanged"
    if not (output.exists() and stamp.exists() and stamp.read_text() == key):
        stamp.unlink(missing_ok=True)
        start = time.perf_counter()
        try:
            nbformat.write(run(notebook), output)
        except ChapterFailed as error:
            print(f"{chapter.name}: FAILED\n{error}", flush=True)
            return False
        stamp.write_text(key)
        status = f"executed in {time.perf_counter() - start:.0f} s"
    executed = nbformat.read(output, 4)
    save_figures(chapter.stem, executed)
    complaints = complaints_about(notebook, executed)
    print(f"{chapter.name}: {'FAILED: ' + '; '.join(complaints) if complaints else status}", flush=True)
    return not complaints


def execute_all(chapters: list[Path], jobs: int = JOBS) -> list[bool]:
    EXECUTED.mkdir(parents=True, exist_ok=True)
    inputs = shared_inputs()
    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(lambda chapter: execute(chapter, inputs), chapters))


def answers_of(chapter: Path) -> dict[str, float]:
    """The answers to an executed chapter's numeric exercises."""
    return dict(nbformat.read(EXECUTED / chapter.name, 4).metadata.answers)


def show(chapter: Path) -> None:
    """Print what each cell printed, and where its figure is."""
    for number, cell in enumerate(code_cells(nbformat.read(EXECUTED / chapter.name, 4)), 1):
        print(f"--- code cell {number} ({cell.metadata.papermill.duration or 0:.1f} s)")
        for output in cell.outputs:
            if output in figures_of(cell):
                print(figure_path(chapter.stem, number))
            else:
                data = output.get("data", {})
                print(output.get("text") or data.get("text/markdown") or data.get("text/plain", ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="chapters, such as quickstart (default: all)")
    parser.add_argument("--jobs", type=int, default=JOBS, help="how many chapters run at a time")
    parser.add_argument("--show", action="store_true", help="print the outputs of each cell")
    args = parser.parse_args()
    chapters = chapters_named(args.names)
    succeeded = execute_all(chapters, args.jobs)
    for chapter, success in zip(chapters, succeeded, strict=True):
        if args.show and success:
            show(chapter)
    sys.exit(not all(succeeded))


if __name__ == "__main__":
    main()
