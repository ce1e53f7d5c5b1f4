"""Copy the book for students. A stub takes the place of each solution, and a check follows a numeric one."""

import argparse
import copy
import shutil
import sys
from pathlib import Path

import nbformat
from cells import BOOK, ROOT, answer_names, tags, worth
from contents import chapters_named
from copies import SITE_HELP, for_readers, site_address
from execute import answers_of, execute_all, forget_outside_data
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from helpers.notebook.answers import seal_of

PROMPT = "*Your answer.*"  # The text of the cell in which a student answers a prose exercise.
GIVEN = "given"  # The tag of the book's own cells among the exercises, which are no part of an answer.


def stub(exercise: NotebookNode, answers: dict[str, float]) -> list[NotebookNode]:
    """The cells in which a student answers an exercise."""
    name = exercise.metadata.get("answer")
    if name is None:
        return [new_markdown_cell(PROMPT)]
    seal = seal_of(answers[name], exercise.metadata.tolerance)
    check = f'from helpers.notebook import check_answer\n\ncheck_answer({name}, "{seal}")'
    return [new_code_cell(f"# Your working\n{name} = None  # one number"), new_code_cell(check)]


def without_solutions(chapter: NotebookNode, answers: dict[str, float]) -> NotebookNode:
    notebook = copy.deepcopy(chapter)
    cells = []
    waiting: list[NotebookNode] = []  # The stub of the exercise whose solution has not yet begun.
    among_exercises = False
    for cell in notebook.cells:
        if "exercise" in tags(cell):
            cell.source += f"\n\n*{worth(cell)}*"
            waiting = stub(cell, answers)
            among_exercises = True
        elif among_exercises:
            cell.metadata.tags = sorted(tags(cell) | {GIVEN})
        if "solution" in tags(cell):
            cells += waiting
            waiting = []
        else:
            cells.append(cell)
    notebook.cells = cells
    return notebook


def default_answers(chapters: list[Path]) -> dict[Path, dict[str, float]]:
    """Each chapter's answers at its own parameters. Only those with numeric exercises are executed."""
    forget_outside_data()
    numeric = [chapter for chapter in chapters if answer_names(nbformat.read(chapter, 4))]
    if not all(execute_all(numeric)):
        sys.exit("A chapter failed, so its answers are not known. Nothing was written.")
    return {chapter: answers_of(chapter) if chapter in numeric else {} for chapter in chapters}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "_build" / "student")
    parser.add_argument("--chapters", nargs="+", default=[], help="such as newsvendor (default: all)")
    parser.add_argument("--site", type=site_address, help=SITE_HELP)
    args = parser.parse_args()
    if args.folder.exists():
        parser.error(f"{args.folder} exists already, and may hold someone's work: name a new folder")
    answers = default_answers(chapters_named(args.chapters))
    left_out = shutil.ignore_patterns("_tools", ".*", "__pycache__", "*.ipynb", "ruff.toml")
    shutil.copytree(BOOK, args.folder, ignore=left_out)
    beside = {chapter.name for chapter in answers} | {page.name for page in args.folder.glob("*.md")}
    beside -= {"api.md", "references.md"}  # Only the site fills these two.
    for chapter, numbers in answers.items():
        notebook = for_readers(nbformat.read(chapter, 4), chapter.stem, args.site, beside)
        nbformat.write(without_solutions(notebook, numbers), args.folder / chapter.name)
    print(f"The student notebooks are in {args.folder}")


if __name__ == "__main__":
    main()
