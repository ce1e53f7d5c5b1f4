"""Where the book is, and what the cells of a chapter mean. contributing.md describes the conventions."""

import ast
from pathlib import Path

from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[2]
BOOK = ROOT / "book"
# The tags of the cells that the site puts in a box.
BOXES = {"theorem", "proposition", "corollary", "lemma", "assumption", "definition", "algorithm"}
BOXES |= {"example", "remark", "proof", "exercise"}


def tags(cell: NotebookNode) -> set[str]:
    return set(cell.metadata.get("tags", []))


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures_of(cell: NotebookNode) -> list[NotebookNode]:
    return [output for output in cell.outputs if "image/png" in output.get("data", {})]


def caption_of(cell: NotebookNode, notebook: NotebookNode) -> NotebookNode | None:
    """The next cell, if that is tagged as a caption."""
    for earlier, later in zip(notebook.cells, notebook.cells[1:], strict=False):
        if earlier is cell and "caption" in tags(later):
            return later
    return None


def worth(exercise: NotebookNode) -> str:
    """An exercise's points, in words."""
    points = exercise.metadata.get("points", 0)
    return f"{points:g} point" + "s" * (points != 1)


def exercises(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if "exercise" in tags(cell)]


def answer_names(notebook: NotebookNode) -> list[str]:
    """The variables in which the numeric exercises ask for their answers."""
    return [cell.metadata.answer for cell in exercises(notebook) if "answer" in cell.metadata]


def reading_of(names: list[str]) -> str:
    """An expression for a kernel, whose value lists these variables as numbers, with None for any other."""
    as_number = "__import__('importlib').import_module('helpers.notebook.answers').as_number"
    return f"repr([{as_number}(globals().get(name)) for name in {names!r}])"


def numbers_in(names: list[str], result: NotebookNode) -> dict[str, float]:
    """The numbers in a kernel's result for ``reading_of(names)``."""
    values = ast.literal_eval(ast.literal_eval(result["data"]["text/plain"]))
    return {name: value for name, value in zip(names, values, strict=True) if isinstance(value, float)}


def parameters_cell(notebook: NotebookNode) -> NotebookNode | None:
    return next((cell for cell in code_cells(notebook) if "parameters" in tags(cell)), None)


def numeric_parameters(source: str) -> dict[str, float]:
    """The parameters that the source of a parameters cell sets to a number."""
    lines = [line for line in ast.parse(source).body if isinstance(line, ast.Assign)]
    values = {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in lines}
    return {name: float(value) for name, value in values.items() if type(value) in (int, float)}
