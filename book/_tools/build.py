"""Execute the chapters and build the site in _build/html. A failing cell or a Sphinx warning fails it."""

import argparse
import shutil
import sys

from cells import ROOT
from contents import chapters_named
from execute import execute_all
from jupyter_book.cli.main import main as jupyter_book


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if not all(execute_all(chapters_named([]))):
        sys.exit(1)
    # Sphinx does not know that a page depends on its executed chapter, so it starts afresh.
    for folder in ("html", ".doctrees"):
        shutil.rmtree(ROOT / "_build" / folder, ignore_errors=True)
    jupyter_book(["build", str(ROOT), "--warningiserror", "--keep-going", "--quiet"])


if __name__ == "__main__":
    main()
