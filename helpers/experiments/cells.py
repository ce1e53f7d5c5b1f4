"""An experiment is split into independent tasks, which are called the cells of its grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import joblib
import pandas as pd

from . import fingerprint

Arrays = dict[str, Any]
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Cell:
    """One task: ``function(*arguments)`` returns named arrays and depends on nothing else."""

    experiment: str
    method: str
    place: dict[str, Any]
    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]

    def key(self) -> str:
        """A name that changes with the settings, the data, the code and the libraries."""
        return joblib.hash((self.function, self.arguments, fingerprint.CODE), "sha1")


def check_counts(name: str, values: Iterable[Any], least: int) -> None:
    """Refuse a setting that is not one or more distinct integers, each at least ``least``."""
    values = list(values)
    if not values or not all(isinstance(value, Integral) and int(value) >= least for value in values):
        raise ValueError(f"{name} must hold only integers of at least {least}, not {values}")
    if len(set(values)) < len(values):
        raise ValueError(f"{name} has the same number twice: {values}")
