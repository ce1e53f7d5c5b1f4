"""Released notebooks import these names of :mod:`helpers.notebook` from here."""

from ..notebook import COLORS, use_style

__all__ = ["COLORS", "use_style"]
