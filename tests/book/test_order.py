"""The sidebar, the front page and the lecture plan give the chapters in one order."""

import re
from pathlib import Path

import nbformat
import pytest

BOOK = Path(__file__).resolve().parents[2] / "book"


@pytest.fixture
def contents(tools):
    import contents

    return contents


def test_every_page_is_in_the_table_of_contents(contents):
    files = [*BOOK.glob("*.ipynb"), *BOOK.glob("*.md"), *BOOK.glob("results/*.md")]
    assert sorted(contents.pages()) == sorted(f.relative_to(BOOK).with_suffix("").as_posix() for f in files)


def test_a_section_of_the_front_page_lists_the_chapters_in_order(contents):
    cells = nbformat.read(BOOK / "intro.ipynb", 4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    chapters = list(contents.chapter_numbers())
    lists = []
    for section in text.split("\n## "):
        items = "\n".join(re.findall(r"^(?:\||\d+\. |- ).*", section, re.MULTILINE))
        linked = dict.fromkeys(re.findall(r"\]\((\w+)\.ipynb\)", items))
        lists.append([name for name in linked if name in chapters])
    assert max(lists, key=len) == chapters


def test_the_lecture_plan_has_the_sidebars_order_numbers_and_core(contents):
    text = (BOOK / "instructors.md").read_text(encoding="utf-8")
    plan = text.split("\n## ")[1]
    entries = re.findall(r"\[(\d+)\. [^]]+\]\((\w+)\.ipynb\)( \(core\))?", plan)
    assert [(name, int(number)) for number, name, _ in entries] == list(contents.chapter_numbers().items())
    assert [name for _, name, core in entries if core] == contents.core_chapters()
    assert len(contents.core_chapters()) == 6
