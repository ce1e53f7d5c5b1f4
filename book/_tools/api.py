"""A Sphinx extension that fills api.md from the docstrings of the public names.

The page has lines like ``<!-- open: helpers.TwoStage -->`` and ``<!-- folded: helpers.data -->``. A package
stands for every name in its ``__all__`` that the page has not yet documented.
"""

import importlib
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from pages import directive
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import helpers
from helpers.policies.base import Policy

PLACEHOLDER = re.compile(r"<!-- (open|folded): (.+?) -->", re.DOTALL)


def public_modules() -> Iterator[ModuleType]:
    yield helpers
    for module in pkgutil.iter_modules(helpers.__path__, "helpers."):
        if module.ispkg:
            yield importlib.import_module(module.name)


def public_names() -> dict[int, str]:
    """The shortest path that exports each public object, by the object's id."""
    paths: dict[int, str] = {}
    for module in public_modules():
        for name in getattr(module, "__all__", []):
            paths.setdefault(id(getattr(module, name)), f"{module.__name__}.{name}")
    return paths


def objects_at(path: str) -> list[Any]:
    value = pkgutil.resolve_name(path)
    return [getattr(value, name) for name in value.__all__] if inspect.ismodule(value) else [value]


def entry(path: str, value: Any) -> str:
    """The reStructuredText that documents one object."""
    if inspect.isclass(value):
        # The page documents what all policies inherit once, and not for each of them.
        inherited = "" if issubclass(value, Policy) else "   :inherited-members:\n"
        return f".. autoclass:: {path}\n   :members:\n{inherited}"
    if callable(value):
        return f".. autofunction:: {path}\n"
    return f".. py:data:: {path}\n\n   ``{value!r}``\n"


def description(path: str, value: Any) -> str:
    """The docstring, or for a constant the ``#:`` comment above its definition."""
    if callable(value):
        return inspect.getdoc(value) or ""
    name = path.rpartition(".")[2]
    for source in Path(helpers.__path__[0]).rglob("*.py"):
        if comment := re.search(rf"^#: (.*)\n{name}\b", source.read_text(encoding="utf-8"), re.MULTILINE):
            return comment[1]
    raise ExtensionError(f"{path} needs a comment that starts with '#:' on the line above it")


def folded(path: str, value: Any) -> str:
    """An entry in a fold, whose title is the name and the first sentence of the docstring."""
    opening = description(path, value).partition("\n\n")[0]
    sentence = re.split(r"(?<=\.) (?=[A-Z`])", " ".join(opening.split()))[0]
    plain = re.sub(r":\w+:`~?([^`]+)`", r"``\1``", sentence)  # A link in the title would not open the fold.
    title = f"``{path.rpartition('.')[2]}`` {plain}"
    body = textwrap.indent(entry(path, value), "   ")
    return f".. dropdown:: {title}\n   :class-container: api-entry\n\n{body}"


def fill_reference(app: Sphinx, docname: str, source: list[str]) -> None:
    """Document each public object once, at the first placeholder that names it or its package."""
    if docname != "book/api":
        return
    waiting = public_names()

    def entries(placeholder: re.Match[str]) -> str:
        write = folded if placeholder[1] == "folded" else entry
        values = [value for path in placeholder[2].split() for value in objects_at(path)]
        parts = [write(waiting.pop(id(value)), value) for value in values if id(value) in waiting]
        return directive("eval-rst", body="\n".join(parts))

    source[0] = PLACEHOLDER.sub(entries, source[0])
    if waiting:
        raise ExtensionError(f"api.md has no place for {', '.join(waiting.values())}: add their package")


def skip_foreign(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """Leave out what a class inherits from scikit-learn or Python."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)  # behind a property
    owner = getattr(function, "__module__", None) or ""
    return True if what == "class" and not owner.startswith("helpers") else None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", fill_reference)
    app.connect("autodoc-skip-member", skip_foreign)
    return {"parallel_read_safe": True}
