"""A Sphinx extension that turns the plain notebooks into the site's pages.

The notebooks on disk are never changed. As Sphinx reads one, it gets the outputs from execute.py, and MyST
markup for the conventions of contributing.md.
"""

import itertools
import json
import re
from pathlib import Path
from typing import Any

import nbformat
from cells import BOXES, ROOT, caption_of, code_cells, figures_of, tags, worth
from contents import core_chapters
from docutils import nodes
from downloads import add_links
from execute import EXECUTED, figure_path
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell
from PIL import Image
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import ExtensionError

SCREEN_DPI = 105  # Pixels of the page for an inch of a figure.


def directive(name: str, argument: str = "", body: str = "", **options: str) -> str:
    """A MyST directive, fenced widely enough to hold code blocks."""
    lines = "".join(f":{key.rstrip('_')}: {value}".rstrip() + "\n" for key, value in options.items())
    content = f"\n{body}\n" if body else ""
    return f"~~~~~~{{{name}}} {argument}\n{lines}{content}~~~~~~\n"


def anchor(kind: str, title: str) -> str:
    """``theorem-1`` for "1 (A name)", and ``theorem-a-name`` for "(A name)"."""
    words = title.partition("(")[0].strip() or title
    return nodes.make_id(f"{kind} " + re.sub("[′']", " prime", words))


def box(kind: str, cell: NotebookNode, page: str, labels: list[str]) -> str:
    """The markup for a cell that opens with a bold title. Its label is appended to ``labels``."""
    match = re.match(rf"\*\*{kind.title()}\b(.*?)\.?\*\*\.?\s*(.*)", cell.source, flags=re.DOTALL)
    if not match:
        raise ExtensionError(f"{page}: a cell tagged {kind} must open with **{kind.title()} ...**")
    title = " ".join(match[1].split())
    body = match[2]
    if kind == "proof":
        return directive("admonition", f"Proof {title}", body, class_="proof-box")
    label = f"{page}--{anchor(kind, title)}"
    labels.append(label + f"-{len(labels)}" * (label in labels))
    if kind == "exercise":
        name = title.partition("(")[2].removesuffix(")")
        return directive("exercise", " · ".join(filter(None, [name, worth(cell)])), body, label=labels[-1])
    # An index entry lets the search box find "Theorem 1" itself, and not only pages with both words.
    number = title.partition("(")[0].strip()
    entry = directive("index", f"! {kind.title()} {number}") if number else ""
    return entry + directive(f"prf:{kind}", title, body, label=labels[-1], nonumber="")


def figure(cell: NotebookNode, path: Path, caption: str) -> str:
    """The markup that shows a code cell's figure with its caption."""
    with Image.open(path) as image:
        width = round(image.width * SCREEN_DPI / image.info.get("dpi", [SCREEN_DPI])[0])
    source = "/" + path.relative_to(ROOT).as_posix()
    alt = '"' + " ".join(cell.metadata.alt.replace("\\", "").replace('"', "'").split()) + '"'
    return directive("figure", source, caption, alt=alt, width=f"{width}px")


def add_outputs(notebook: NotebookNode, page: str) -> None:
    """Give each code cell its outputs, and move each figure into its caption's cell."""
    path = EXECUTED / f"{page}.ipynb"
    executed = code_cells(nbformat.read(path, 4)) if path.exists() else []
    if [cell.source for cell in executed] != [cell.source for cell in code_cells(notebook)]:
        raise ExtensionError(f"{page}.ipynb has not been executed since it last changed: run `make book`")
    for number, (cell, run) in enumerate(zip(code_cells(notebook), executed, strict=True), 1):
        cell.outputs = [output for output in run.outputs if output not in figures_of(run)]
        for output in cell.outputs:
            if output.output_type == "execute_result":
                output.execution_count = None
        if caption := caption_of(cell, notebook):
            # A figure that needs outside data may not have been drawn. Its caption then goes too.
            drawn = figures_of(run)
            caption.source = figure(cell, figure_path(page, number), caption.source) if drawn else ""


def fold(cell: NotebookNode) -> None:
    """Fold a check, and let each fold say what it holds."""
    if "check" in tags(cell):
        cell.metadata.tags = sorted(tags(cell) | {"hide-input"})
        content = "check"
    elif "parameters" in tags(cell):
        content = "parameters"
    elif "set_up(" in cell.source:
        content = "set-up"
    elif "alt" in cell.metadata:
        content = "plotting code"
    else:
        content = "code"
    cell.metadata.mystnb = {
        "code_prompt_show": f"Show the {content}",
        "code_prompt_hide": f"Hide the {content}",
    }


def with_boxes(notebook: NotebookNode, page: str) -> list[NotebookNode]:
    """The cells, with statements and exercises in boxes, and each solution in a fold."""
    labels: list[str] = []
    cells = []
    for is_solution, group in itertools.groupby(notebook.cells, lambda cell: "solution" in tags(cell)):
        run = list(group)
        for cell in run:
            if cell.cell_type == "markdown":
                cell.source = cell.source.replace("](#", f"]({page}.ipynb#")
                for kind in tags(cell) & BOXES:
                    cell.source = box(kind, cell, page, labels)
        if is_solution:
            run[0].source = re.sub(r"^\*\*Solution\b.*?\*\*\.?\s*", "", run[0].source)
            exercise = [label for label in labels if "--exercise" in label][-1]
            start = new_markdown_cell(directive("solution-start", exercise, class_="dropdown"))
            run = [start, *run, new_markdown_cell(directive("solution-end"))]
        cells += run
    return cells


def convert_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    if Path(app.env.doc2path(docname)).suffix != ".ipynb":
        return
    page = Path(docname).name
    notebook = nbformat.reads(source[0], 4)
    add_outputs(notebook, page)
    for cell in code_cells(notebook):
        fold(cell)
    add_links(notebook, page)
    notebook.cells = with_boxes(notebook, page)
    source[0] = nbformat.writes(notebook)


def register_anchors(app: Sphinx, doctree: nodes.document) -> None:
    """Let ordinary links reach boxes and bibliography entries, as they reach headings."""
    env = app.env
    anchors = env.metadata[env.docname].setdefault("myst_slugs", {})
    for node in doctree.findall(nodes.Admonition):
        if label := node.get("label"):
            anchors[label.partition("--")[2]] = (node.line, label, "")
    if Path(env.docname).name == "references":
        for key in env.domaindata["cite"]["bibdata"].data.entries:
            anchors[key] = (0, key, "")


def add_plain_ids(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Sphinx renames anchors. Keep them as a notebook writes them too, for its links to the site."""
    places = [node for node in doctree.findall(nodes.Element) if not isinstance(node, nodes.title)]
    targets = {name: node for node in places for name in node["ids"]}
    for plain, (_, name, _) in app.env.metadata[docname].get("myst_slugs", {}).items():
        if plain not in targets and name in targets:
            parent = targets[name].parent
            marker = nodes.raw("", f'<span id="{plain}"></span>', format="html")
            parent.insert(parent.index(targets[name]), marker)


def keep_tags(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx wraps a formula of several lines in ``split``, where MathJax refuses an equation's tag."""
    for node in doctree.findall(nodes.math_block):
        if r"\tag" in node.astext() and not node.get("nowrap"):
            node["nowrap"] = True
            node[0] = nodes.Text(rf"\[{node.astext()}\]")


def keep_punctuation(app: Sphinx, doctree: nodes.document) -> None:
    """A browser may break the line after a formula, and so start the next one with a comma."""
    for formula in list(doctree.findall(nodes.math)):
        siblings = formula.parent
        position = siblings.index(formula)
        for text in siblings[position + 1 : position + 2]:
            if isinstance(text, nodes.Text) and (marks := re.match(r"[.,;:?)]+", text)):
                joined = nodes.inline("", "", formula, nodes.Text(marks[0]), classes=["unbroken"])
                siblings[position : position + 2] = [joined, nodes.Text(text[marks.end() :])]


def name_search_results(app: Sphinx, error: Exception | None) -> None:
    """Make titles of the boxes' index entries, so that a result reads "Chapter > Theorem 1"."""
    if error is None:
        path = Path(app.outdir, "searchindex.js")
        index = json.loads(path.read_text(encoding="utf-8").removeprefix("Search.setIndex(")[:-1])
        for entry in [name for name in index["indexentries"] if name.partition(" ")[0] in BOXES]:
            index["alltitles"][entry.capitalize()] = [place[:2] for place in index["indexentries"].pop(entry)]
        path.write_text(f"Search.setIndex({json.dumps(index)})", encoding="utf-8")


def renumber(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Count exercises within each chapter. Leave figures unnumbered: "Figure 4" means the paper's."""
    for numbers in env.toc_fignumbers.values():
        numbers.pop("figure", None)
        numbers["exercise"] = {label: (n,) for n, label in enumerate(numbers.get("exercise", {}), 1)}
    return []


def label_core_chapter(app: Sphinx, doctree: nodes.document) -> None:
    """Add a label to a core chapter's entry in the sidebar, and leave the page's own title alone."""
    if Path(app.env.docname).name in core_chapters():
        entry = next(app.env.tocs[app.env.docname].findall(nodes.reference))
        entry += [nodes.Text(" "), nodes.inline(text="core", classes=["core-chapter"])]


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """Jupyter Book adds the script for remote kernels to every page, twice, which is a console error."""
    scripts = context["script_files"]
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename} {s.attributes}".lower()]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", convert_notebook)
    app.connect("doctree-read", register_anchors, priority=900)
    app.connect("doctree-read", keep_tags)
    app.connect("doctree-read", keep_punctuation, priority=900)
    app.connect("doctree-read", label_core_chapter, priority=900)
    app.connect("doctree-resolved", add_plain_ids)
    app.connect("build-finished", name_search_results)
    app.connect("env-get-updated", renumber, priority=900)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
