"""Which variables ``first_stage`` names, and which quantities ``known`` names. A ``*`` matches anything."""

import re
from collections.abc import Iterable
from typing import Any

import pulp

from .inputs import shortlist
from .snapshot import Variable


def find_first_stage(first_stage: Any, variables: list[Variable]) -> dict[Variable, str]:
    """The first-stage variables in order, each with the name to show."""
    wanted = _listed(first_stage)
    if not wanted or not all(isinstance(name, str) and name for name in wanted):
        raise ValueError(f"first_stage must list variable names or patterns with *, not {first_stage!r}")

    namesakes = {name for name, count in variables if count}
    first: dict[Variable, str] = {}
    for typed in wanted:
        scratch = pulp.LpProblem()
        stored = scratch.add_variable(typed).name  # PuLP rewrites some characters
        pattern = re.compile(_wildcard(stored))
        found = [name for name, _ in variables if pattern.fullmatch(name)]
        if not found:
            used = shortlist([name for name, _ in variables], 12)
            raise ValueError(
                f"first_stage names {typed!r}, but the model uses no such variable: it has {used}"
            )
        for name in found:
            if name in namesakes:
                raise ValueError(
                    f"first_stage names {typed!r}, but several variables are called {name!r} "
                    "(PuLP 3 turns + - [ ] > / and spaces into _); give them distinct names"
                )
            first.setdefault((name, 0), name if "*" in typed else typed)
    return first


def find_known(known: Any, names: list[str]) -> list[int]:
    """The positions of the known quantities. A name stands for all that is nested under it."""
    if known is None:
        return []
    positions: list[int] = []
    for name in _listed(known):
        pattern = re.compile(_wildcard(str(name)) + r"(\[.*\])?")
        found = [k for k, candidate in enumerate(names) if pattern.fullmatch(candidate)]
        if not found:
            raise ValueError(
                f"known names {name!r}, but example has no such entry: it has {shortlist(names)}. "
                "Give every known value an entry in example"
            )
        positions = list(dict.fromkeys(positions + found))
    if len(positions) == len(names):
        raise ValueError("known names every entry of example, so nothing is uncertain")
    return positions


def natural_order(variable: Variable) -> tuple[list[Any], Variable]:
    """Sorts x_2 before x_10, and in the same way whichever characters PuLP has rewritten."""
    parts = re.split(r"(\d+)", re.sub(r"[-+\[\] >/]", "_", variable[0]))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], variable


def _listed(names: Any) -> list[Any]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _wildcard(pattern: str) -> str:
    return ".*".join(re.escape(part) for part in pattern.split("*"))
