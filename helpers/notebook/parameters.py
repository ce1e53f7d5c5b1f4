"""Check a notebook's parameters.

Papermill only warns about a misspelt parameter. It passes ``-p sizes "[100, 1000]"`` as text, and
``-p sheet 2024.10`` as the number 2024.1. One call to :func:`check_parameters`, in the cell after the
parameters, corrects all three.
"""

import ast
import difflib
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

from .files import book_file

TEXT_RULES = (str, Path, [str], [Path])
LIST_ITEM = re.compile(r"""\s*(?:"[^"]*"|'[^']*')\s*(?=,|$)|[^,]+""")
ASSIGNED = re.compile(r"^([^\s#].*?) = ", re.MULTILINE)
TRUTH = {"true": True, "false": False}


def check_parameters(namespace: dict[str, Any], /, **rules: Any) -> None:
    """Check every parameter of a notebook against its rule, and convert it in place.

    Parameters
    ----------
    namespace
        The notebook's ``globals()``.
    **rules
        One rule for each parameter:

        - ``(1, 100)`` or ``(1, None)``: an integer in this range, ends included;
        - ``(0.0, 1.0)`` or ``(0.0, None)``: a number in this range;
        - ``{"linear", "tree"}``: one of these values;
        - ``bool``, ``int``, ``float`` or ``str``: any value of this type;
        - ``Path``: a file or folder that exists, here or in the book, or ``""`` for none.
          An empty ``DATA_DIR`` takes the value of the environment variable of that name;
        - ``[rule]``: a list of such values. Only ``[str]`` may be empty;
        - ``dict``: pairs of names, as a dictionary or as text such as ``stock:left,cash:saved``.

        Text that papermill took for a number is restored as it was typed on the command line.

    Raises
    ------
    ValueError
        If a value breaks its rule, or papermill was given a name that has no rule.

    Examples
    --------
    >>> notebook = {"sizes": "[100, 1000]", "noise": 1}
    >>> check_parameters(notebook, sizes=[(1, None)], noise=(0.0, 5.0))
    >>> notebook
    {'sizes': [100, 1000], 'noise': 1.0}
    """
    injected = _injected_names(namespace)
    for name in injected:
        if name not in rules:
            lowered = {known.lower(): known for known in rules}
            close = difflib.get_close_matches(name.lower(), lowered, n=1)
            hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
            raise ValueError(f"Unknown parameter {name!r}.{hint} The parameters are {', '.join(rules)}.")
    for name, rule in rules.items():
        if name not in namespace:
            raise ValueError(f"Parameter {name!r} has no value: run the parameters cell first.")
        value = namespace[name]
        if name == "DATA_DIR" and value == "":
            value = os.environ.get("DATA_DIR", "")
        if name in injected and rule in TEXT_RULES and not isinstance(value, str | list):
            value = _as_typed(name, value)
        namespace[name] = _convert(name, value, rule)


def _injected_names(namespace: dict[str, Any]) -> list[str]:
    """The names set by papermill's own cell, which IPython keeps in the input history ``In``."""
    for source in reversed(namespace.get("In", [])):
        if source.startswith("# Parameters\n"):
            return ASSIGNED.findall(source)
    return []


def _as_typed(name: str, value: Any) -> Any:
    """The text after ``-p name`` on the command line of the papermill that runs this notebook."""
    words = _papermill_command()
    typed = [
        text
        for option, key, text in zip(words, words[1:], words[2:], strict=False)
        if option in ("-p", "--parameters") and key == name
    ]
    if typed:
        return typed[-1]
    if type(value) is int:
        warnings.warn(
            f"Parameter {name!r} came as the number {value}, and is taken as '{value}'. "
            "To keep text such as 007 as it is, put it in quotation marks or pass it with papermill's -r.",
            stacklevel=3,
        )
    return value


def _papermill_command() -> list[str]:
    """The command that started this kernel, if that was papermill's."""
    try:
        import psutil  # comes with the kernel
    except ImportError:
        return []
    try:
        nearest = psutil.Process().parents()[:2]  # on Windows, a launcher stands between the two
        commands = [process.cmdline() for process in nearest]
    except psutil.Error:
        return []
    return next((words for words in commands if any("papermill" in word for word in words[:3])), [])


def _convert(name: str, value: Any, rule: Any) -> Any:
    """The value in the form that the rule describes."""
    if isinstance(rule, list):
        items = _as_list(value)
        if not items and rule != [str]:
            raise _refusal(name, value, "a list of at least one value")
        return [_convert(f"{name}[{i}]", item, rule[0]) for i, item in enumerate(items)]
    if isinstance(rule, set):
        for choice in rule:
            if choice in (value, _literal(value), TRUTH.get(str(value).lower(), value)):
                return choice
        raise _refusal(name, value, "one of " + ", ".join(sorted(map(repr, rule))))
    if rule is dict:
        return _as_pairs(name, _literal(value))
    if rule is bool:
        if str(value).lower() not in TRUTH:
            raise _refusal(name, value, "True or False")
        return TRUTH[str(value).lower()]
    if rule is str:
        return _text(name, value)
    if rule is Path:
        return _existing_path(name, _text(name, value))
    return _number(name, value, rule)


def _refusal(name: str, value: Any, wanted: str, remedy: str = "") -> ValueError:
    return ValueError(f"Parameter {name!r} must be {wanted}, not {value!r}. {remedy}".strip())


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | int | Path):  # the number 2024.1 may have been 2024.10
        raise _refusal(name, value, "text", "Put it in quotation marks, or pass it with papermill's -r.")
    return str(value)


def _existing_path(name: str, text: str) -> str:
    if not text:
        return text
    path = Path(text).expanduser()
    try:
        return str(path if path.exists() else book_file(str(path)))
    except ValueError:
        raise _refusal(name, text, "a file or folder that exists") from None


def _number(name: str, value: Any, rule: Any) -> int | float:
    low, high = rule if isinstance(rule, tuple) else (None, None)
    integer = rule is not float and not isinstance(low, float) and not isinstance(high, float)
    number = _literal(value)
    if type(number) not in (int, float) or not math.isfinite(number) or (integer and number != int(number)):
        raise _refusal(name, value, "an integer" if integer else "a number")
    if low is not None and number < low:
        raise _refusal(name, value, f"at least {low}")
    if high is not None and number > high:
        raise _refusal(name, value, f"at most {high}")
    return int(number) if integer else float(number)


def _literal(value: Any) -> Any:
    """The Python value that a piece of text spells, or else the value itself."""
    try:
        return ast.literal_eval(value) if isinstance(value, str) else value
    except (ValueError, SyntaxError, TypeError):
        return value


def _as_pairs(name: str, value: Any) -> dict[str, str]:
    pairs = value.items() if isinstance(value, dict) else [re.split("[:=]", str(x)) for x in _as_list(value)]
    if any(len(pair) != 2 for pair in pairs):
        raise _refusal(name, value, "pairs of names, such as stock:left")
    return {str(key).strip(): str(source).strip() for key, source in pairs}


def _as_list(value: Any) -> list[Any]:
    """A list from a list, a single value, or text such as ``[1, 2]``, ``["a, b", c]`` or ``AD,LS``.

    The items of a text stay text, since Python would read a name such as ``1_1`` as the number 11.
    """
    if not isinstance(value, str):
        return list(value) if isinstance(value, list | tuple) else [value]
    text = value.strip()
    is_tuple = text.startswith("(") and isinstance(_literal(text), tuple)
    if is_tuple or (text.startswith("[") and text.endswith("]")):
        text = text[1:-1]
    items = [item.strip() for item in LIST_ITEM.findall(text)]
    return [_literal(item) if item[0] in "'\"" else item for item in items if item]
