"""The scripts that execute and publish the book, and the files that configure them."""

import argparse
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.slow
def test_a_chapter_runs_again_only_after_a_change_and_its_failure_is_reported(project):
    source = project.folder / "book" / "examples" / "answer.txt"
    source.write_text("42")
    project.write_chapter([new_code_cell(f"assert open({str(source)!r}).read() == '42', 'wrong answer'")])
    assert "executed" in project.run("execute")
    assert "unchanged" in project.run("execute")
    source.write_text("41")
    assert "wrong answer" in project.run("execute", status=1)


def test_papermill_fails_on_a_misspelt_parameter(project):
    check = "from helpers.notebook.parameters import *\ncheck_parameters(globals(), sizes=[int])"
    parameters = new_code_cell("sizes = [1]  # sample sizes", metadata={"tags": ["parameters"]})
    project.write_chapter([parameters, new_code_cell(check)])
    command = [sys.executable, "-m", "papermill", "book/shop.ipynb", "out.ipynb", "-p", "size", "[2, 3]"]
    failed = subprocess.run(command, cwd=project.folder, capture_output=True, text=True)
    assert failed.returncode == 1
    assert "Did you mean 'sizes'?" in failed.stderr


def test_a_figure_needs_a_caption_and_a_check_shows_nothing(tools):
    from execute import complaints_about

    def complaints(*cells):
        notebook = new_notebook(cells=list(cells))
        return " ".join(complaints_about(notebook, notebook))

    drawing = new_output("display_data", {"image/png": ""})
    figure = new_code_cell(metadata={"alt": "A line"}, outputs=[drawing])
    assert complaints(figure, new_markdown_cell("Rising.", metadata={"tags": ["caption"]})) == ""
    assert "`caption` cell" in complaints(figure, new_markdown_cell("Rising."))
    talking = new_code_cell(metadata={"tags": ["check"]}, outputs=[new_output("stream", text="fine")])
    assert "must show nothing" in complaints(talking)


def test_only_a_workflow_on_github_has_a_repository(tools, monkeypatch):
    from repository import Repository

    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    assert Repository.of_workflow() is None
    monkeypatch.setenv("GITHUB_REPOSITORY", "Owner/book")
    monkeypatch.setenv("GITHUB_SHA", "abc123")
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://git.example.org")
    assert Repository.of_workflow() is None
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://github.com")
    assert Repository.of_workflow() == Repository("Owner/book", "abc123")


@pytest.mark.parametrize("installed", [True, False])
def test_a_published_notebook_installs_its_own_commit_and_links_to_the_site(
    tools, project, monkeypatch, installed
):
    from copies import for_readers
    from repository import BRANCH, Repository

    repository = Repository("Owner/book", "abc123")
    notebook = for_readers(
        nbformat.read(project.folder / "book" / "shop.ipynb", 4), "shop", repository.site()
    )
    repository.add_install_cell(notebook)
    cells = notebook.cells
    assert "[the theorem](https://owner.github.io/book/book/other.html#theorem-1)" in cells[0].source
    assert "[below](https://owner.github.io/book/book/shop.html#a-shop)" in cells[0].source
    assert repository.colab("shop").endswith(f"/github/Owner/book/blob/{BRANCH}/shop.ipynb")
    assert f"origin {BRANCH}" in (ROOT / ".github" / "workflows" / "book.yml").read_text(encoding="utf-8")

    class Shell:
        lines = []

        def run_line_magic(self, name, line):
            self.lines.append(f"{name} {line}")

    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [name] * installed)
    exec(TransformerManager().transform_cell(cells[1].source), {"get_ipython": Shell})
    wanted = f"{PROJECT['name']}[notebooks] @ https://github.com/Owner/book/archive/abc123.zip"
    assert Shell.lines == ([] if installed else [f'pip install --quiet "{wanted}"'])


@pytest.mark.parametrize(
    ("link", "written"),
    [
        ("[a](quickstart.ipynb)", "[a](quickstart.ipynb)"),
        ("[Theorem 1](one_scenario.ipynb#theorem-1)", "Theorem 1 (chapter 7)"),
        ("[tables](reading_data.md)", "tables (the book's page *reading data*)"),
        ("[Birge](references.md#birge2011)", "[Birge](<https://doi.org/10.1007/978-1-4614-0237-4>)"),
        ("[the paper](references.md#homem2024)", "[the paper](<https://arxiv.org/abs/2411.03520>)"),
        ("[PuLP](https://example.org/a.md) and $E[x](y)$", "[PuLP](https://example.org/a.md) and $E[x](y)$"),
    ],
)
def test_without_a_site_a_link_leads_to_a_file_at_hand_or_says_where_to_look(tools, link, written):
    from copies import for_readers

    notebook = for_readers(new_notebook(cells=[new_markdown_cell(link)]), "shop", None, {"quickstart.ipynb"})
    assert notebook.cells[0].source == written


def test_the_address_of_any_page_names_the_site(tools):
    from copies import site_address

    for page in ("", "/", "/index.html", "/book/intro.html#chapters"):
        assert site_address(f"https://example.org/course{page}") == "https://example.org/course"
    with pytest.raises(argparse.ArgumentTypeError, match="not an address"):
        site_address("example.org")


def test_the_pages_name_this_version_and_never_install_by_name():
    assert f"-{PROJECT['version']}-py3-none-any.whl" in (ROOT / "book" / "install.md").read_text("utf-8")
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    pages = [ROOT / "README.md", *ROOT.glob("book/*.md"), *ROOT.glob("book/*.ipynb")]
    by_name = re.compile(rf"pip install [^\n`]*{PROJECT['name']}")
    assert [page.name for page in pages if by_name.search(page.read_text("utf-8"))] == []


def test_make_minimum_holds_every_dependency_of_the_package_at_its_bound():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "minimum.py"], text=True).split()
    assert {requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]} <= set(pins)
