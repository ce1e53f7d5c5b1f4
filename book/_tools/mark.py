"""Mark the numeric exercises in returned notebooks, and write the marks and the prose answers as CSV.

Each notebook is run again, with your rights: use a machine or an account that holds nothing of value.
Answers, points and tolerances come from the keys, so nothing that a notebook says about them counts.
"""

import argparse
import csv
import io
import json
import re
import sys
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from cells import code_cells, numeric_parameters, parameters_cell, tags
from contents import chapters_named
from execute import JOBS, forget_outside_data
from keys import CODE, Key, read_keys, title_of
from nbformat import NotebookNode
from rerun import rerun
from student import GIVEN, PROMPT, default_answers
from variants import folder_name

from helpers.files import replacing
from helpers.notebook.answers import fits, seal_of

CELL_SECONDS = 120  # Several times what the book's slowest cell takes.
LONGEST_TEXT = 10_000  # Characters of a prose answer. A spreadsheet's cell holds about 32,000.
COLUMNS = ["student", "chapter", "points", "out_of", "left_to_mark", "student_total", "student_out_of"]


@dataclass
class Submission:
    """A returned file. It has no notebook if it cannot be read, and no key if nobody knows whose it is."""

    file: str
    codes: set[str] = field(default_factory=set)
    notebook: NotebookNode | None = None
    key: Key | None = None
    answers: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def cells_in(text: str) -> NotebookNode:
    """A notebook's sources and tags. Nothing else in it matters, so nothing else needs to be valid."""
    cells = [
        {
            "cell_type": cell["cell_type"],
            "source": "".join(cell["source"]),
            "metadata": {"tags": [*tags(cell)]},
        }
        for cell in (nbformat.from_dict({"metadata": {}} | raw) for raw in json.loads(text)["cells"])
    ]
    return nbformat.from_dict({"cells": cells})


def read_submission(path: Path, folder: Path) -> Submission:
    submission = Submission(path.relative_to(folder).as_posix())
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        submission.codes = set(re.findall(CODE, text))
        submission.notebook = cells_in(text)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        submission.notes.append("not a readable notebook")
    return submission


def read_submissions(folder: Path) -> list[Submission]:
    """Every file in the folder or below it, whatever its name, except hidden ones such as checkpoints."""
    return [
        read_submission(path, folder)
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(part.startswith((".", "__")) for part in path.relative_to(folder).parts)
    ]


def students_named_in(file: str, keys: list[Key]) -> set[str]:
    """The students whose whole name is in a path. Ann Lee's file does not name Ann."""
    words = f"_{folder_name(file).replace('-', '_')}_".casefold()
    spelling = {key.student: f"_{folder_name(key.student).replace('-', '_')}_".casefold() for key in keys}
    found = {student: name for student, name in spelling.items() if name in words}
    return {student for student, name in found.items() if sum(name in other for other in found.values()) == 1}


def find_personal_key(submission: Submission, keys: list[Key]) -> None:
    """Go by the copy's code, or without one by the student in the file's path and the chapter's title."""
    named = students_named_in(submission.file, keys)
    matches = [key for key in keys if key.code in submission.codes]
    if not submission.codes and submission.notebook:
        title = title_of(submission.notebook)
        matches = [key for key in keys if key.student in named and key.title == title]
        submission.notes.append("its code was removed")
    if len(matches) != 1:
        submission.notes.append(f"not marked, since it matches {len(matches)} of the keys")
        return
    submission.key = matches[0]
    if named and submission.key.student not in named:
        submission.notes.append(f"the file is named after {' and '.join(sorted(named))}")


def find_common_keys(submissions: list[Submission]) -> None:
    """Keys for the notebooks of student.py, which are the same for all. A file's path names its student."""
    chapters = {title_of(nbformat.read(chapter, 4)): chapter for chapter in chapters_named([])}
    known = []
    for submission in submissions:
        if submission.codes:
            sys.exit(f"{submission.file} is a personal variant: name the folder of its key with --keys.")
        if submission.notebook and title_of(submission.notebook) in chapters:
            known.append((submission, chapters[title_of(submission.notebook)]))
        elif submission.notebook:
            submission.notes.append("not marked, since its title is no chapter's")
    answers = default_answers(sorted({chapter for _, chapter in known}))
    for submission, chapter in known:
        student = Path(submission.file).parts[0].removesuffix(".ipynb")
        submission.key = Key.of(nbformat.read(chapter, 4), answers[chapter], student, chapter.stem, code="")


def compute_answers(submission: Submission, seconds: float) -> None:
    """Run a notebook with the parameters that it was handed out with."""
    notebook = submission.notebook
    key = submission.key
    if notebook is None or key is None:
        return
    parameters = parameters_cell(notebook)
    if parameters and parameters.source.strip() != key.parameters.strip():
        submission.notes.append("its parameters were changed, and were put back for marking")
        parameters.source += f"\n{key.parameters}"  # Appended, since a student may have added names.
    sources = ["" if "injected-parameters" in tags(cell) else cell.source for cell in code_cells(notebook)]
    names = [exercise["answer"] for exercise in key.exercises if "answer" in exercise]
    submission.answers, notes = rerun(sources, names, numeric_parameters(key.parameters), seconds)
    submission.notes += notes
    print(f"{submission.file}: run", flush=True)


def mistake_in(exercise: dict[str, Any], answers: dict[str, float]) -> str:
    """What is wrong with the answer to a numeric exercise, or nothing."""
    name = exercise["answer"]
    if name not in answers:
        return f"{name} holds no number"
    if fits(answers[name], seal_of(exercise["value"], exercise["tolerance"])):
        return ""
    return f"{name} is {answers[name]:.7g}, not {exercise['value']:.7g}"


def prose_answers(notebook: NotebookNode) -> dict[int, str]:
    """What the student wrote between each exercise and the next, by the exercise's number."""
    written: dict[int, list[str]] = {}
    texts: list[str] = []
    for cell in notebook.cells:
        title = re.search(r"\*\*Exercise (\d+)", cell.source)
        if title and "exercise" in tags(cell):
            texts = written.setdefault(int(title[1]), [])
            # An answer may have been typed into the exercise's own cell, after its points.
            texts.append(re.split(r"\n\*[\d.]+ points?\*", cell.source, maxsplit=1)[-1])
        elif GIVEN not in tags(cell):
            texts.append(cell.source.replace(PROMPT, ""))
    return {number: "\n\n".join(filter(None, map(str.strip, parts))) for number, parts in written.items()}


def prose_answer(submission: Submission, number: int) -> str:
    """The answer to a prose exercise, or where to look for it. It is empty only if nothing was written."""
    if not submission.file:
        return ""
    answers = prose_answers(submission.notebook) if submission.notebook else {}
    text = answers.get(number, "[The exercise was not found: open the file.]")
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]} [The rest is in the file.]"


def marks_of(submission: Submission) -> dict[str, Any]:
    """One row of the table."""
    row: dict[str, Any] = {"file": submission.file, "notes": "; ".join(submission.notes)}
    key = submission.key
    if key is None:
        return row
    row |= {"student": key.student, "chapter": key.chapter, "points": 0, "out_of": 0, "left_to_mark": 0}
    mistakes = []
    for number, exercise in enumerate(key.exercises, 1):
        column = f"exercise_{number}"
        row[column] = 0
        row["out_of"] += exercise["points"]
        if "answer" in exercise:
            if mistake := mistake_in(exercise, submission.answers):
                mistakes.append(mistake)
            else:
                row[column] = exercise["points"]
                row["points"] += exercise["points"]
        elif text := prose_answer(submission, number):
            row[column] = "by hand"
            row[f"text_{number}"] = text
            row["left_to_mark"] += exercise["points"]
    if submission.notebook:
        row["mistakes"] = "; ".join(mistakes)
    return row


def add_totals(rows: list[dict[str, Any]]) -> None:
    """Give each row its student's sums over all chapters. Of two files for one chapter, the better counts."""
    marked = [row for row in rows if "student" in row]
    best: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)  # By student, and then by chapter.
    for row in sorted(marked, key=lambda row: row["points"]):
        best[row["student"]][row["chapter"]] = row
    for row in marked:
        counted = best[row["student"]].values()
        row["student_total"] = sum(chapter["points"] for chapter in counted)
        row["student_out_of"] = sum(chapter["out_of"] for chapter in counted)


def note_repeats_and_absences(submissions: list[Submission], keys: list[Key]) -> list[Submission]:
    """The submissions, with an empty one for each copy that did not come back."""
    returns = Counter(submission.key.code for submission in submissions if submission.key)
    for submission in submissions:
        if submission.key and submission.key.code and returns[submission.key.code] > 1:
            submission.notes.append(f"this copy came back {returns[submission.key.code]} times")
    return submissions + [
        Submission("", key=key, notes=["not returned"]) for key in keys if not returns[key.code]
    ]


def as_text(value: Any) -> Any:
    """A spreadsheet would take text that starts with one of these signs for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@")) else value


def write_marks(rows: list[dict[str, Any]], path: Path) -> None:
    most = max(sum(column.startswith("exercise_") for column in row) for row in rows)
    text = io.StringIO()
    exercises = [f"exercise_{n + 1}" for n in range(most)]
    texts = [f"text_{n + 1}" for n in range(most) if any(f"text_{n + 1}" in row for row in rows)]
    writer = csv.DictWriter(text, [*COLUMNS, *exercises, "mistakes", "file", "notes", *texts])
    writer.writeheader()
    for row in sorted(rows, key=lambda row: (row.get("student", ""), row.get("chapter", ""))):
        writer.writerow({column: as_text(value) for column, value in row.items()})
    with replacing(path) as file:
        # The byte order mark tells Excel the encoding.
        file.write(text.getvalue().encode("utf-8-sig", errors="replace"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("returned", type=Path, help="the folder of returned notebooks")
    parser.add_argument("--keys", type=Path, help="the folder from variants.py; none for those of student.py")
    parser.add_argument("--out", type=Path, default=Path("marks.csv"), help="a new file (default: marks.csv)")
    parser.add_argument("--timeout", type=float, default=CELL_SECONDS, help="seconds that a cell may take")
    parser.add_argument("--jobs", type=int, default=JOBS, help="how many notebooks run at a time")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists already, and may hold your own marks: name a new file with --out")
    submissions = read_submissions(args.returned)
    if not submissions:
        parser.error(f"{args.returned} is not a folder with files in it: unpack the notebooks into one")

    forget_outside_data()
    keys = []
    if args.keys:
        keys = read_keys(args.keys)
        for submission in submissions:
            find_personal_key(submission, keys)
    else:
        find_common_keys(submissions)
    with ThreadPoolExecutor(args.jobs) as pool:
        list(pool.map(lambda submission: compute_answers(submission, args.timeout), submissions))
    rows = [marks_of(submission) for submission in note_repeats_and_absences(submissions, keys)]
    add_totals(rows)
    write_marks(rows, args.out)
    noted = sum(bool(row["notes"]) for row in rows)
    print(f"The marks are in {args.out}. Rows: {len(rows)}, with notes to read: {noted}.")


if __name__ == "__main__":
    main()
