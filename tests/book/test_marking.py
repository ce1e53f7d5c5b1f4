"""From a chapter to students' copies, and from their work to marks."""

import csv
import json

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

STUDENTS = ["Ann", "Ann Lee", "Zoë", "Bob", "Cy", "Di", "Ed", "Flo", "Gus"]


def solved(path, first="7 * price", third="-price**2"):
    """A student's notebook with these answers in its stubs."""
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("answer_1 = None", f"answer_1 = {first}")
        cell.source = cell.source.replace("answer_3 = None", f"answer_3 = {third}")
    return notebook


def printed_by(notebook, capsys):
    exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), {})
    return [
        line.partition(":")[0] for line in capsys.readouterr().out.splitlines() if "parameters" not in line
    ]


def read_marks(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_students_get_stubs_points_and_checks_but_no_solutions(project, capsys):
    project.run("student")
    path = project.folder / "_build" / "student" / "shop.ipynb"
    assert "secret" not in path.read_text()
    cells = nbformat.read(path, 4).cells
    assert "".join(cell.cell_type[0] for cell in cells[3:]) == "mcc" + "mmm" + "mcc"
    assert cells[3].source.endswith("*2 points*")
    assert [cell.metadata.get("jupyter") for cell in cells[1:3]] == [None, {"source_hidden": True}]
    assert cells[0].source.endswith("See the theorem (chapter 1) and below.")
    assert printed_by(nbformat.read(path, 4), capsys) == ["No answer yet.", "No answer yet."]
    assert printed_by(solved(path, first="14.1", third="4"), capsys) == ["Right", "Not yet"]
    assert "exists already" in project.run("student", status=2)

    (project.folder / "returned").mkdir()
    notebook = solved(path, first="14.2")
    notebook.cells[7].source += " Bread goes stale."
    nbformat.write(notebook, project.folder / "returned" / "ann.ipynb")
    project.run("mark", "returned")
    assert read_marks(project.folder / "marks.csv") == [
        {"student": "ann", "chapter": "shop", "points": "3", "out_of": "6", "left_to_mark": "1"}
        | {"student_total": "3", "student_out_of": "6"}
        | {"exercise_1": "0", "exercise_2": "by hand", "exercise_3": "3", "text_2": "Bread goes stale."}
        | {"mistakes": "answer_1 is 14.2, not 14", "file": "ann.ipynb", "notes": ""}
    ]


def test_a_prose_answer_is_found_wherever_it_was_typed_and_only_a_blank_is_blank(tools, project):
    from mark import Submission, prose_answer
    from student import without_solutions

    chapter = nbformat.read(project.folder / "book" / "shop.ipynb", 4)

    def answer(after_exercise="", stub=None, added=(), keep_exercise=True):
        notebook = without_solutions(chapter, {"answer_1": 14, "answer_3": -4})
        notebook.cells[6].source += after_exercise
        notebook.cells[7].source = notebook.cells[7].source if stub is None else stub
        notebook.cells[8:8] = added
        if not keep_exercise:
            del notebook.cells[6]
        return prose_answer(Submission("ann.ipynb", notebook=notebook), 2)

    assert answer() == answer(stub=" \n") == ""
    assert answer(stub="**Exercise 2.** Because.") == "**Exercise 2.** Because."
    assert answer(after_exercise="\nBecause.") == "Because."
    assert answer(added=[new_markdown_cell("First."), new_code_cell("2 + 2")]) == "First.\n\n2 + 2"
    assert "open the file" in answer(keep_exercise=False)
    assert answer(stub="x" * 50_000).endswith("x [The rest is in the file.]")


def test_a_total_adds_the_chapters_and_counts_a_repeated_one_once(tools):
    from mark import add_totals

    marks = [("Ann", "shop", 5, 6), ("Ann", "shop", 2, 6), ("Ann", "farm", 1, 9), ("Bob", "shop", 3, 6)]
    rows = [dict(zip(["student", "chapter", "points", "out_of"], mark, strict=True)) for mark in marks]
    add_totals([*rows, {"file": "scan.pdf"}])
    assert [(row["student_total"], row["student_out_of"]) for row in rows] == [(6, 15)] * 3 + [(3, 6)]


@pytest.fixture(scope="module")
def course(shared_project):
    (shared_project.folder / "students.txt").write_text("\n".join(STUDENTS) + "\n\n", encoding="utf-8-sig")
    report = shared_project.run("variants", "students.txt", "shop", "--site", "https://example.org/a/")
    assert "Notebooks to execute: 3," in report
    assert "shop: 2 of 3 solved" in report
    assert "{'price': 0}: left out, since it fails: AssertionError: nothing is free" in report
    assert "2 variants for 9 students" in report
    return shared_project


@pytest.mark.slow
def test_each_variant_has_its_own_key_and_check(course, capsys):
    keys = json.loads((course.folder / "class" / "keys" / "keys.json").read_bytes())
    assert [key["student"] for key in keys] == STUDENTS
    assert {key["exercises"][0]["value"] for key in keys[:2]} == {21, 35}
    path = course.folder / "class" / "students" / "Ann_Lee" / "shop.ipynb"
    assert "secret" not in path.read_text()
    assert "(https://example.org/a/book/other.html#theorem-1)" in path.read_text()
    assert "secret" in (course.folder / "class" / "keys" / "Ann_Lee" / "shop.ipynb").read_text()
    assert printed_by(solved(path), capsys) == ["Right", "Right"]
    assert printed_by(solved(path, first=keys[0]["exercises"][0]["value"]), capsys) == ["Not yet", "Right"]
    assert "exists already" in course.run("variants", "students.txt", "shop", status=2)


def test_namesakes_are_refused(project):
    (project.folder / "students.txt").write_text("Ann Lee\nBob\nann lee\n")
    assert "line 3" in project.run("variants", "students.txt", "shop", status=1)


@pytest.fixture(scope="module")
def marks(course):
    returned = course.folder / "returned"
    (returned / "Ann Lee").mkdir(parents=True)

    def copy_of(student, **answers):
        return solved(course.folder / "class" / "students" / student / "shop.ipynb", **answers)

    renamed = copy_of("Ann", first="[7.05 * price]", third="-price**2\nprice *= 2")
    renamed.cells.insert(2, new_code_cell("if True:\n    %pip install --no-index nothing\n1 / 0"))
    nbformat.write(renamed, returned / "=final (2).txt")

    without_code = copy_of("Ann_Lee", third="'wrong'")
    del without_code.cells[1], without_code.metadata["code"]
    without_code.cells[1].source = "price = 100"
    nbformat.write(without_code, returned / "Ann Lee" / "shop.ipynb")

    endless = copy_of("Zoë", first="1\nwhile True: print('again')")
    nbformat.write(endless, returned / "zoë.ipynb")

    tampered = copy_of("Bob", third="0\nimport os; os._exit(1)")
    tampered.cells[4].metadata.points = 100
    tampered.cells[6].source = "print('Right')"
    nbformat.write(tampered, returned / "bob.ipynb")

    nbformat.write(copy_of("Gus", first="prize", third="None"), returned / "gus.ipynb")

    (returned / "cy.ipynb").write_text(nbformat.writes(copy_of("Cy"))[:1500])
    for name in ("di.ipynb", "ed.ipynb"):
        (returned / name).write_text(nbformat.writes(copy_of("Di"))[:1500])
    (returned / "scan.pdf").write_bytes(b"%PDF\xff\xfe")

    course.run("mark", "returned", "--keys", "class", "--timeout", "3")
    return {row["file"] or row["student"]: row for row in read_marks(course.folder / "marks.csv")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "student", "points", "note"),
    [
        ("'=final (2).txt", "Ann", "5", "code cell 1 raised ZeroDivisionError (division by zero)"),
        ("'=final (2).txt", "Ann", "5", "code cell 6 changed the parameter price from"),
        ("Ann Lee/shop.ipynb", "Ann Lee", "2", "its code was removed; its parameters were changed"),
        ("zoë.ipynb", "Zoë", "3", "code cell 3 was stopped after 3 s"),
        ("bob.ipynb", "Bob", "2", "the run ended at code cell 5"),
        ("cy.ipynb", "Cy", "0", "not a readable notebook"),
        ("ed.ipynb", "Di", "0", "named after Ed; this copy came back 2 times"),
        ("Flo", "Flo", "0", "not returned"),
        ("scan.pdf", "", "", "not marked"),
    ],
)
def test_each_returned_file_gets_its_marks_and_a_note(marks, file, student, points, note):
    assert (marks[file]["student"], marks[file]["points"]) == (student, points)
    assert note in marks[file]["notes"]


@pytest.mark.slow
def test_an_error_is_noted_once_and_a_missing_answer_is_named(marks):
    assert marks["gus.ipynb"]["notes"] == "code cell 3 raised NameError (name 'prize' is not defined)"
    assert marks["gus.ipynb"]["mistakes"] == "answer_1 holds no number; answer_3 holds no number"


@pytest.mark.slow
def test_a_blank_answer_or_a_copy_that_did_not_come_back_leaves_nothing_to_mark(marks):
    assert [marks["Flo"][column] for column in ("left_to_mark", "exercise_2", "mistakes")] == ["0", "0", ""]
    assert [marks["gus.ipynb"][column] for column in ("left_to_mark", "exercise_2")] == ["0", "0"]
    assert marks["cy.ipynb"]["exercise_2"] == "by hand"  # The file is damaged, so it may hold an answer.


@pytest.mark.slow
def test_marks_are_never_overwritten_and_variants_need_their_keys(course, marks):
    assert "exists already" in course.run("mark", "returned", "--keys", "class", status=2)
    assert "--keys" in course.run("mark", "returned", "--out", "other.csv", status=1)
