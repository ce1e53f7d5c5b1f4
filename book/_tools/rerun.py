"""Run a student's code in a new kernel and read the answers, whatever else the code does.

Papermill would stop at the first error, and would store all that an endless loop prints.
"""

import queue
import re
import subprocess
import tempfile
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cells import numbers_in, reading_of
from execute import kernel_environment
from jupyter_client.blocking.client import BlockingKernelClient
from jupyter_client.manager import KernelManager

PATIENCE = 60  # Seconds for a kernel to start, or to import the package, on a busy machine.
GRACE = 10  # Seconds for a cell to stop once it is interrupted.
MOST_TIMEOUTS = 3  # After so many endless cells, the rest of a notebook is not worth the wait.
MOST_NOTES = 6  # One early error makes every later cell fail, and the first notes tell the story.
MESSAGE_WIDTH = 70  # So much of an error's message goes into a note.
# A student's installation would change the marker's own environment.
INSTALLING = re.compile(r"^([ \t]*)[%!].*\b(pip3?|conda|mamba) install\b.*$", re.MULTILINE)
# The stub's check of an answer that was never set would only repeat the error before it.
CHECKING = re.compile(r'^check_answer\(\w+, "[^"]*"\)$', re.MULTILINE)


@contextmanager
def new_kernel() -> Iterator[tuple[KernelManager, BlockingKernelClient]]:
    """A kernel in a scratch folder, whose output nobody receives."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        manager = KernelManager(kernel_name="python3")
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        manager.start_kernel(cwd=folder, env=kernel_environment(), **silent)
        client = manager.blocking_client()
        try:
            client.start_channels(iopub=False, hb=False)
            yield manager, client
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)


def reply_to(request: str, manager: KernelManager, client: BlockingKernelClient, seconds: float) -> Any:
    """The content of the kernel's reply, or None if it dies or the time runs out."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and manager.is_alive():
        with suppress(queue.Empty):
            message = client.get_shell_msg(timeout=0.2)
            if message["parent_header"].get("msg_id") == request:
                return message["content"]
    return None


def rerun(
    sources: list[str], answer_names: list[str], parameters: dict[str, float], seconds: float
) -> tuple[dict[str, float], list[str]]:
    """The last number that each answer and parameter held, and notes for the marker.

    The notes name each parameter that a cell changed, and then each cell that went wrong.
    """
    names = [*answer_names, *parameters]
    numbers: dict[str, float] = {}
    changes: dict[str, str] = {}  # A note on the first change of each parameter.
    notes = []
    timeouts = 0
    with new_kernel() as (manager, client):

        def read_numbers() -> None:
            request = client.execute("", silent=True, user_expressions={"answers": reading_of(names)})
            reply = reply_to(request, manager, client, PATIENCE)
            with suppress(KeyError, TypeError, ValueError, SyntaxError):  # The code broke the kernel.
                numbers.update(numbers_in(names, reply["user_expressions"]["answers"]))

        read_numbers()  # Starting up is not charged to the first cell.
        for number, source in enumerate(sources, 1):
            code = INSTALLING.sub(r"\1pass", CHECKING.sub("", source))
            request = client.execute(code, allow_stdin=False, stop_on_error=False)
            reply = reply_to(request, manager, client, seconds)
            if reply is None and manager.is_alive():
                notes.append(f"code cell {number} was stopped after {seconds:g} s")
                timeouts += 1
                manager.interrupt_kernel()
                reply = reply_to(request, manager, client, GRACE)
            elif reply and reply["status"] == "error":
                message = textwrap.shorten(reply["evalue"], MESSAGE_WIDTH)
                notes.append(f"code cell {number} raised {reply['ename']} ({message})")
            if reply is None or timeouts == MOST_TIMEOUTS:
                notes.append(f"the run ended at code cell {number}")
                break
            read_numbers()
            for name, given in parameters.items():
                if numbers.get(name, given) != given:
                    change = f"changed the parameter {name} from {given:g} to {numbers[name]:g}"
                    changes.setdefault(name, f"code cell {number} {change}")
    del notes[MOST_NOTES - 1 : -1]  # The last one may say where the run ended.
    return numbers, [*changes.values(), *notes]
