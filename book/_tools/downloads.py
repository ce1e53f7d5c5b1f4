"""A Sphinx extension that puts the wheel, the course's archive and the notebooks on the site, with links."""

import tomllib
import zipfile
from pathlib import Path

import nbformat
from cells import ROOT, exercises
from contents import chapters_named
from copies import for_readers
from execute import answers_of
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from nbformat import NotebookNode
from repository import PACKAGE, Repository
from sphinx.application import Sphinx
from student import without_solutions

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
WHEEL = f"{PACKAGE.replace('-', '_')}-{VERSION}-py3-none-any.whl"
ARCHIVE = "course.zip"
PLACEHOLDER = "<!-- downloads -->"


def buttons(links: dict[str, str]) -> str:
    """A row of links, by their text. One to a file of the site saves the file."""
    anchors = [
        f'<a href="{address}"{" download" * address.startswith("../")}>{text}</a>'
        for text, address in links.items()
    ]
    return f'<div class="book-buttons">{" ".join(anchors)}</div>'


def course_buttons() -> str:
    """The links to the course's files, and the address to clone if the build knows one."""
    links = {
        "Course archive (.zip)": f"../downloads/{ARCHIVE}",
        "Python package (.whl)": f"../downloads/{WHEEL}",
    }
    if repository := Repository.of_workflow():
        return f"{buttons(links)}\n\nTo clone the project instead, type `git clone {repository.address()}`."
    return buttons(links)


def add_links(notebook: NotebookNode, page: str) -> None:
    """Put the ways to run a chapter under its title."""
    links = {}
    if repository := Repository.of_workflow():
        links["Open in Colab"] = repository.colab(page)
    links["Notebook"] = f"../_sources/book/{page}.ipynb"
    if exercises(notebook):
        links["Without solutions"] = f"../downloads/exercises/{page}.ipynb"
    links["How to run it"] = "install.html"
    title, _, rest = notebook.cells[0].source.partition("\n")
    notebook.cells[0].source = f"{title}\n\n{buttons(links)}\n\n{rest}"


def fill_placeholder(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname == "book/install":
        source[0] = source[0].replace(PLACEHOLDER, course_buttons())


def write_notebooks(site: Path) -> None:
    """Each chapter as its page offers it, with and without solutions."""
    repository = Repository.of_workflow()
    address = repository.site() if repository else None
    for chapter in chapters_named([]):
        notebook = for_readers(nbformat.read(chapter, 4), chapter.stem, address)
        if repository:
            repository.add_install_cell(notebook)
        nbformat.write(notebook, site / "_sources" / "book" / chapter.name)
        if exercises(notebook):
            path = site / "downloads" / "exercises" / chapter.name
            nbformat.write(without_solutions(notebook, answers_of(chapter)), path)


def write_archive(path: Path) -> None:
    """The project's source, so that the same commands work in the unpacked archive and in a clone."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in SdistBuilder(str(ROOT)).recurse_included_files():
            archive.write(file.path, f"{PACKAGE}/{file.distribution_path}")


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        folder = Path(app.outdir, "downloads")
        (folder / "exercises").mkdir(parents=True, exist_ok=True)
        write_notebooks(Path(app.outdir))
        write_archive(folder / ARCHIVE)
        list(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", fill_placeholder)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True}
