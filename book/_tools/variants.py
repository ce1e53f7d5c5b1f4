"""Give each student a copy of some chapters with other numbers and no solutions, and keep the keys.

The numbers are drawn from the ``variants`` in the metadata of a chapter's parameters cell.
"""

import argparse
import copy
import itertools
import random
import re
import secrets
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from cells import answer_names, parameters_cell
from contents import chapters_named
from copies import SITE_HELP, for_readers, site_address
from execute import JOBS, ChapterFailed, forget_outside_data, run
from keys import Key, write_keys
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell
from student import without_solutions

Variant = tuple[NotebookNode, NotebookNode]  # The chapter with other parameters, and its executed copy.


def folder_name(student: str) -> str:
    return re.sub(r"[^\w@+-]+", "_", student).strip("_")


def read_students(path: Path) -> list[str]:
    """The names in a text file, one on each line."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        sys.exit(f"Cannot read {path} ({error}). List one student on each line of a UTF-8 text file.")
    students: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        folder = folder_name(line).casefold()
        if not folder or folder in students:
            sys.exit(
                f"{path}, line {number}: {line!r} names no new student. Tell namesakes apart by a number."
            )
        students[folder] = line.strip()
    if not students:
        sys.exit(f"{path} is empty: list one student on each line.")
    return list(students.values())


def combinations(notebook: NotebookNode) -> list[dict[str, Any]]:
    """Every choice of values from the chapter's variants."""
    cell = parameters_cell(notebook)
    variants = cell.metadata.get("variants", {}) if cell else {}
    return [dict(zip(variants, values, strict=True)) for values in itertools.product(*variants.values())]


def with_parameters(chapter: NotebookNode, values: dict[str, Any]) -> NotebookNode:
    """A copy of a chapter whose parameters cell has these values."""
    notebook = copy.deepcopy(chapter)
    if cell := parameters_cell(notebook):
        lines = []
        for line in cell.source.splitlines():
            name = line.partition(" = ")[0]
            lines.append(f"{name} = {values[name]!r}  #{line.partition('#')[2]}" if name in values else line)
        cell.source = "\n".join(lines)
    return notebook


def solved_variants(chapter: Path, wanted: int, seed: int, jobs: int) -> list[Variant]:
    """As many different variants as are wanted, or all there are. One that fails is reported and left out."""
    notebook = nbformat.read(chapter, 4)
    untried = combinations(notebook)
    random.Random(f"{seed} {chapter.stem}").shuffle(untried)
    count = min(wanted, len(untried))
    start = time.perf_counter()

    def solve(values: dict[str, Any]) -> Variant | None:
        variant = with_parameters(notebook, values)
        try:
            executed = run(variant)
        except ChapterFailed as error:
            reason = str(error).strip().rpartition("\n")[2]
            print(f"{chapter.stem} {values}: left out, since it fails: {reason}", flush=True)
            return None
        return variant, executed

    solved: list[Variant] = []
    while untried and len(solved) < wanted:
        batch = [untried.pop() for _ in range(min(wanted - len(solved), len(untried)))]
        with ThreadPoolExecutor(jobs) as pool:
            for variant in filter(None, pool.map(solve, batch)):
                solved.append(variant)
                seconds = time.perf_counter() - start
                print(f"{chapter.stem}: {len(solved)} of {count} solved after {seconds:.0f} s", flush=True)
    if not solved:
        sys.exit(f"No variant of {chapter.stem} runs. Nothing was written.")
    if len(solved) < wanted:
        print(
            f"{chapter.stem} has {len(solved)} variants for {wanted} students, so some share their numbers."
        )
    return solved


def hand_out(variant: Variant, student: str, chapter: Path, folder: Path, site: str | None) -> Key:
    """Write one student's notebook and its worked solution."""
    notebook, executed = variant
    answers = executed.metadata.answers
    code = f"copy-{secrets.token_hex(6)}"
    personal = without_solutions(notebook, answers)
    personal.metadata.code = code
    label = f"This copy is for **{student}** (`{code}`). Keep this cell, and the parameters as they are."
    personal.cells.insert(1, new_markdown_cell(label))
    for part, content in {"students": personal, "keys": executed}.items():
        path = folder / part / folder_name(student) / chapter.name
        path.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(for_readers(content, chapter.stem, site), path)
    return Key.of(notebook, answers, student, chapter.stem, code)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("students", type=Path, help="a text file with one name on each line")
    parser.add_argument("chapters", nargs="+", help="such as newsvendor")
    parser.add_argument("--out", type=Path, default=Path("class"), help="a new folder (default: class)")
    parser.add_argument("--seed", type=int, default=0, help="another seed deals the variants out differently")
    parser.add_argument("--jobs", type=int, default=JOBS, help="how many notebooks run at a time")
    parser.add_argument("--site", type=site_address, help=SITE_HELP)
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists already, and may hold keys in use: name a new folder with --out")
    students = read_students(args.students)
    chapters = chapters_named(args.chapters)
    for chapter in chapters:
        if not answer_names(nbformat.read(chapter, 4)):
            parser.error(f"{chapter.stem} has no numeric exercises: leave it out")

    forget_outside_data()
    runs = sum(min(len(students), len(combinations(nbformat.read(chapter, 4)))) for chapter in chapters)
    print(f"Notebooks to execute: {runs}, at most {args.jobs} at a time.", flush=True)
    solved = {chapter: solved_variants(chapter, len(students), args.seed, args.jobs) for chapter in chapters}
    keys = [
        hand_out(variant, student, chapter, args.out, args.site)
        for chapter in chapters
        for student, variant in zip(students, itertools.cycle(solved[chapter]))
    ]
    write_keys(keys, args.out / "keys")
    print(f"Give each student their folder in {args.out / 'students'}, and keep {args.out / 'keys'}.")


if __name__ == "__main__":
    main()
