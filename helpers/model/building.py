"""Call the user's ``build``, and say what is wrong if that gives no linear PuLP model."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import pulp

from .inputs import shortlist

Build = Callable[[Any], Any]

# The errors that code written for PuLP 3 raises in PuLP 4, and what to write instead.
CLASSIC_PULP = {
    r"LpVariable\.__init__|type object 'LpVariable'|not an instance of 'Variable'": (
        "PuLP 4 makes variables through the model: write m.add_variable('x', lowBound=0) for "
        "pulp.LpVariable('x', lowBound=0), and m.add_variable_dicts(...) for pulp.LpVariable.dicts(...), "
        "after m = pulp.LpProblem(...)"
    ),
    r"Lp(AffineExpression|Constraint)\.__init__": (
        "In PuLP 4, make an expression with pulp.lpSum([...]), and a constraint with <=, == or >="
    ),
}


class BuildError(ValueError):
    """``build`` itself raised an error."""


def check_build(build: Any) -> None:
    if isinstance(build, str | os.PathLike):
        raise ValueError(f"build must be a function, not the path {str(build)!r}; import it from there")
    if isinstance(build, pulp.LpProblem) or _is_pyomo(build) or not callable(build):
        raise ValueError(f"build must be a function that returns a PuLP model, not {_kind_of(build)}")


def call_build(build: Build, scenario: Any, names: Sequence[str]) -> pulp.LpProblem:
    """The model of one scenario, whose quantities have these names."""
    try:
        model = build(scenario)
    except Exception as error:
        hint = _hint(error, names)
        raise BuildError(f"build failed with {type(error).__name__}: {error}. {hint}") from error
    if not isinstance(model, pulp.LpProblem):
        raise ValueError(f"build must return a pulp.LpProblem, but it returned {_kind_of(model)}")
    if model.objective is None:
        raise ValueError("the model has no objective")
    if model.has_sos() if hasattr(model, "has_sos") else (model.sos1 or model.sos2):
        raise ValueError("the model has SOS constraints; write them with binary variables instead")
    return model


def _hint(error: Exception, names: Sequence[str]) -> str:
    for sign, remedy in CLASSIC_PULP.items():
        if re.search(sign, str(error)) and not pulp.__version__.startswith("3."):
            return f'{remedy}. Or keep your code and run: pip install "pulp<4"'
    return f"It was called with plain numbers, in the shape of example, for {shortlist(names)}"


def _is_pyomo(thing: Any) -> bool:
    return any(cls.__module__.startswith("pyomo") for cls in type(thing).__mro__)


def _kind_of(thing: Any) -> str:
    if _is_pyomo(thing):
        return "a Pyomo model; only PuLP is supported"
    return "None" if thing is None else f"an object of type {type(thing).__name__}"
