"""How the built-in problems are read."""

from collections.abc import Callable, Iterable
from typing import Any

from ..solve import TwoStage


def read_affine(build: Callable[[Any], Any], first_stage: Iterable[str], example: Any) -> TwoStage:
    """:meth:`TwoStage.from_pulp` for a model that is known to be affine, without the check on rows."""
    return TwoStage(TwoStage.from_pulp(build, first_stage, example).model)
