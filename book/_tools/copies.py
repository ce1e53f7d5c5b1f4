"""A chapter as it is handed out: folded as on the site, and with no link that leads nowhere."""

import argparse
import copy
import re
from collections.abc import Collection
from pathlib import Path

from cells import BOOK, code_cells, tags
from contents import chapter_numbers
from nbformat import NotebookNode

# The site folds or leaves out the code of a cell with one of these tags.
FOLDED = {"hide-input", "remove-input", "hide-cell", "check"}
# A link to a page of the book, or to a place in the same notebook.
LINK = re.compile(r"\[(?P<text>[^\[\]]+)\]\((?=[\w#])(?P<file>[\w/]+\.(?:ipynb|md))?(?P<anchor>#[^)\s]+)?\)")
SITE_HELP = "the address of the book's site, to which the notebooks' links then lead"


def site_address(text: str) -> str:
    """The value of the option ``--site``. The address of any of the site's pages will do."""
    if not re.fullmatch(r"https?://[^\s()]+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not an address such as https://example.org/course")
    return re.sub(r"/(book/)?\w+\.html(#.*)?$|/+$", "", text)


def address_of_work(key: str) -> str | None:
    """Where a cited work is found, if the bibliography says so."""
    entries = (BOOK / "references.bib").read_text(encoding="utf-8").split("\n@")
    entry = next((entry for entry in entries if f"{{{key}," in entry), "")
    if doi := re.search(r"\bdoi = \{(.+)\}", entry):
        return f"https://doi.org/{doi[1]}"
    url = re.search(r"\burl = \{(.+)\}", entry)
    return url[1] if url else None


def without_site(link: re.Match[str], beside: Collection[str]) -> str:
    """What stands for a link when the site's address is not known."""
    text, file, anchor = link.groups("")
    if file == "references.md" and anchor:
        address = address_of_work(anchor.removeprefix("#"))
        return f"[{text}](<{address}>)" if address else text
    if file in beside:
        return link[0]
    if not file:  # Only the site has anchors for theorems, and JupyterLab spells those of headings otherwise.
        return text
    page = Path(file).stem
    if number := chapter_numbers().get(page):
        return f"{text} (chapter {number})"
    return f"{text} (the book's page *{page.replace('_', ' ')}*)"


def for_readers(
    chapter: NotebookNode, page: str, site: str | None, beside: Collection[str] = ()
) -> NotebookNode:
    """A copy of the chapter called ``page``, for a folder that holds the files ``beside``."""

    def replacement(link: re.Match[str]) -> str:
        if site is None:
            return without_site(link, beside)
        target = Path(link["file"] or page).with_suffix(".html").as_posix()
        return f"[{link['text']}]({site}/book/{target}{link['anchor'] or ''})"

    notebook = copy.deepcopy(chapter)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = LINK.sub(replacement, cell.source)
    for cell in code_cells(notebook):
        if tags(cell) & FOLDED:
            cell.metadata.setdefault("jupyter", {})
            cell.metadata.jupyter["source_hidden"] = True
    return notebook
