"""A project with the book's tools and one tiny chapter, whose answers are known in closed form."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).resolve().parents[2]
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
CONTENTS = """
root: book/shop
parts:
  - caption: Theory
    numbered: 1
    chapters:
      - file: book/other
"""


def exercise(number, **metadata):
    return new_markdown_cell(f"**Exercise {number}.** Work.", metadata={"tags": ["exercise"], **metadata})


def shop():
    """The answers are 7 times the price and minus its square. A price of 0 fails the chapter's check."""
    variants = {"tags": ["parameters"], "variants": {"price": [3, 0, 5]}}
    solution = {"tags": ["solution"]}
    return [
        new_markdown_cell("# A shop\n\nSee [the theorem](other.ipynb#theorem-1) and [below](#a-shop)."),
        new_code_cell("price = 2  # of one loaf", metadata=variants),
        new_code_cell("assert price > 0, 'nothing is free'", metadata={"tags": ["check"]}),
        exercise(1, points=2, answer="answer_1", tolerance=0.01),
        new_markdown_cell("**Solution.** A secret.", metadata=solution),
        new_code_cell("answer_1 = 7 * price  # secret", metadata=solution),
        exercise(2, points=1),
        new_markdown_cell("**Solution.** Another secret.", metadata=solution),
        new_markdown_cell("The last exercise is harder."),
        exercise(3, points=3, answer="answer_3", tolerance=0),
        new_code_cell("answer_3 = -price**2  # secret", metadata=solution),
    ]


class Project:
    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "book" / "_tools", folder / "book" / "_tools")
        (folder / "book" / "examples").mkdir()
        # Only the part of the package that the tools need: the rest takes each kernel seconds to import.
        shutil.copytree(ROOT / "helpers" / "notebook", folder / "helpers" / "notebook")
        shutil.copy(ROOT / "helpers" / "files.py", folder / "helpers")
        (folder / "helpers" / "__init__.py").touch()
        (folder / "_toc.yml").write_text(CONTENTS)
        self.write_chapter(shop())

    def write_chapter(self, cells):
        notebook = new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
        nbformat.write(notebook, self.folder / "book" / "shop.ipynb")

    def run(self, tool, *arguments, status=0):
        """What a tool printed."""
        done = subprocess.run(
            [sys.executable, f"book/_tools/{tool}.py", *arguments],
            cwd=self.folder,
            env=os.environ | {"DATA_DIR": "", "PYTHONPATH": str(self.folder)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="module")
def shared_project(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("project"))


@pytest.fixture
def tools(monkeypatch):
    """Lets a test import the tools."""
    monkeypatch.syspath_prepend(ROOT / "book" / "_tools")
