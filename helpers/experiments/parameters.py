"""Released notebooks import these names of :mod:`helpers.notebook` from here."""

from ..notebook import book_file, check_parameters

__all__ = ["book_file", "check_parameters"]
