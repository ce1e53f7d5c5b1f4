"""A digest of the code that results depend on, so that no saved result is reused once it changes."""

import platform
from importlib.metadata import version
from pathlib import Path

import joblib

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "highspy", "pulp")


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that can move a result."""
    return {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def fingerprint(package: Path) -> str:
    """A digest of all the package's source files, and of :func:`versions`."""
    sources = {
        path.relative_to(package).as_posix(): path.read_text(encoding="utf-8")
        for path in package.rglob("*.py")
    }
    return joblib.hash((sources, versions()), "sha1")


# Taken on import, so that a file edited during a run cannot pass for the code that is running.
CODE = fingerprint(Path(__file__).parents[1])
