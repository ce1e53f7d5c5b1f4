"""What the site offers for download works without a clone. Run with `make wheel`; it needs PyPI."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.wheel

ROOT = Path(__file__).resolve().parents[2]
SITE = Path(os.environ.get("SITE", ROOT / "_build" / "html"))
IS_LIGHT = """
import importlib.util, sys, helpers, helpers.data, helpers.experiments, helpers.notebook, helpers.problems
assert helpers.__file__.startswith(sys.prefix), helpers.__file__
assert not any(map(importlib.util.find_spec, ["matplotlib", "seaborn", "sphinx", "papermill", "dask"]))
"""
# The build has run every chapter. One can only differ here if it reads the book's files or outside data.
CHAPTERS = sorted(
    path.name
    for path in (ROOT / "book").glob("*.ipynb")
    if any(word in path.read_text(encoding="utf-8") for word in ("book_file", "examples/", "DATA_DIR"))
    and path.stem not in ("bike_consecutive", "bike_observed", "real_demand")  # long, and read as others do
)
# Smaller runs of the same cells, on the same files.
QUICK_PARAMETERS = {
    "one_scenario.ipynb": {"n_problems": 20},
    "synthetic_experiments.ipynb": {"degrees": [1], "sizes": [50], "methods": ["LS"], "n_covariates": 2},
    "your_own_problem.ipynb": {"methods": ["LS"]},
}


def run(*command, folder):
    environment = {key: value for key, value in os.environ.items() if key not in ("DATA_DIR", "PYTHONPATH")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]


def package_files(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if name.startswith("helpers/")}


@pytest.fixture(scope="module")
def wheel():
    wheels = list(SITE.glob("downloads/*.whl"))
    assert len(wheels) == 1, f"there is no site in {SITE}: run `make book`"
    return wheels[0]


@pytest.fixture(scope="module")
def python(wheel, tmp_path_factory):
    """The Python of a new environment that has the wheel, first alone and then with its extra `notebooks`."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", ".", folder=folder)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    run(*install, wheel, folder=folder)
    run(python, "-c", IS_LIGHT, folder=folder)
    run(*install, f"{wheel}[notebooks]", folder=folder)
    run(python, "-c", "import importlib.util; assert not importlib.util.find_spec('sphinx')", folder=folder)
    return python


def outputs_of(download, python, folder):
    shutil.copy(download, folder)
    papermill = [python, "-m", "papermill", "--no-request-save-on-cell-execute"]
    parameters = json.dumps(QUICK_PARAMETERS.get(download.name, {}))
    run(*papermill, download.name, "out.ipynb", "--parameters_yaml", parameters, folder=folder)
    cells = json.loads((folder / "out.ipynb").read_bytes())["cells"]
    return [output for cell in cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_downloaded_notebook_runs_on_the_wheel(name, python, tmp_path):
    assert outputs_of(SITE / "_sources" / "book" / name, python, tmp_path)


def test_a_notebook_without_solutions_runs_and_checks_its_answers(python, tmp_path):
    outputs = outputs_of(SITE / "downloads" / "exercises" / "first_lesson.ipynb", python, tmp_path)
    assert json.dumps(outputs).count("No answer yet.") >= 2


def test_the_wheel_has_the_examples_and_the_results(wheel):
    for path in [*ROOT.glob("book/examples/*.*"), *ROOT.glob("book/results/*.*")]:
        assert f"helpers/notebook/{path.relative_to(ROOT).as_posix()}" in package_files(wheel)


@pytest.mark.parametrize("source", ["archive", "git"])
def test_the_archive_and_a_git_address_give_the_same_package(source, wheel, tmp_path):
    if source == "archive":
        shutil.unpack_archive(SITE / "downloads" / "course.zip", tmp_path)
        (address,) = tmp_path.iterdir()
        assert {path.name for path in address.glob("book/*.ipynb")} >= set(CHAPTERS)
    elif (ROOT / ".git").exists():
        address = ROOT.as_uri().replace("file://", "git+file://localhost")  # An old pip wants a host.
    else:
        pytest.skip("this copy of the project is not a git clone")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", address, folder=tmp_path)
    assert package_files(tmp_path / wheel.name) == package_files(wheel)
