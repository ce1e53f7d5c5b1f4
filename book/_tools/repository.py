"""The repository that publishes the book: its addresses, and the cell that installs the package from it.

The repository's name comes from the environment of GitHub's workflow. A local build has none.
"""

import os
from dataclasses import dataclass
from typing import Self

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

PACKAGE = "forecasting-outside-the-box"
# Colab opens notebooks from a repository and not from a site, so the workflow pushes them to this branch.
BRANCH = "colab-notebooks"


@dataclass(frozen=True)
class Repository:
    name: str  # owner/repository
    commit: str

    @classmethod
    def of_workflow(cls) -> Self | None:
        """The repository whose workflow is running, if it is on github.com, where Colab looks."""
        name = os.environ.get("GITHUB_REPOSITORY")
        if not name or os.environ.get("GITHUB_SERVER_URL", "https://github.com") != "https://github.com":
            return None
        return cls(name, os.environ.get("GITHUB_SHA") or "HEAD")

    def address(self) -> str:
        return f"https://github.com/{self.name}"

    def colab(self, page: str) -> str:
        return f"https://colab.research.google.com/github/{self.name}/blob/{BRANCH}/{page}.ipynb"

    def site(self) -> str:
        """The address that GitHub Pages gives a repository. It redirects to a custom domain."""
        owner, _, repository = self.name.partition("/")
        host = f"{owner.lower()}.github.io"
        return f"https://{host}" if repository.lower() == host else f"https://{host}/{repository}"

    def install_cell(self) -> NotebookNode:
        """Installs the commit that the notebook was built from, without git, unless the package is there."""
        lines = [
            "# Installs the book's package where it is missing, as on Colab.",
            "from importlib.metadata import distributions",
            "",
            f'if not list(distributions(name="{PACKAGE}")):',
            f'    %pip install --quiet "{PACKAGE}[notebooks] @ {self.address()}/archive/{self.commit}.zip"',
        ]
        return new_code_cell("\n".join(lines))

    def add_install_cell(self, notebook: NotebookNode) -> None:
        first_code = next(place for place, cell in enumerate(notebook.cells) if cell.cell_type == "code")
        notebook.cells.insert(first_code, self.install_cell())
