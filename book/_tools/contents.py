"""The table of contents: the book's pages in order, the chapters' numbers, and the core of the course."""

import re
import sys
from pathlib import Path

from cells import BOOK, ROOT


def _text() -> str:
    return (ROOT / "_toc.yml").read_text(encoding="utf-8")


def _pages_in(text: str) -> list[str]:
    return re.findall(r"(?:root|file): book/([\w/]+)", text)


def pages() -> list[str]:
    """The name of every page, in the order of the sidebar."""
    return _pages_in(_text())


def chapter_numbers() -> dict[str, int]:
    """The number that the site shows for each chapter. The front page and the reference pages have none."""
    parts = [part for part in _text().split("- caption:")[1:] if "numbered:" in part]
    return {name: number for number, name in enumerate(_pages_in("".join(parts)), 1)}


def core_chapters() -> list[str]:
    return re.findall(r"file: book/(\w+) +# core", _text())


def chapters_named(names: list[str]) -> list[Path]:
    """The notebooks with these names, or all of them for no name."""
    # JupyterLab and papermill leave other notebooks in book/, which the table of contents does not list.
    known = [name for name in pages() if (BOOK / f"{name}.ipynb").is_file()]
    chapters = [BOOK / f"{name}.ipynb" for name in dict.fromkeys(Path(name).stem for name in names or known)]
    for chapter in chapters:
        if not chapter.is_file():
            sys.exit(f"There is no chapter {chapter.stem}. The chapters are {', '.join(known)}.")
    return chapters
