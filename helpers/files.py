"""Check a path, and write a file so that it is either complete or as it was before."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def as_path(path: FilePath, what: str = "a file") -> Path:
    """The path that a user gave, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of {what}, not a {type(path).__name__}")
    return Path(path).expanduser()


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """An open file, which takes the place of ``path`` only once it is complete."""
    target = as_path(path).resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(f"{path}: cannot be written ({error.strerror})") from error
