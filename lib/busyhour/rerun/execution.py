"""Run a notebook through papermill."""

import copy
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any


class NotebookFailed(Exception):
    """A cell raised an error. The message is that error's name and text."""


def execute(
    notebook: Any,
    parameters: Mapping[str, Any],
    *,
    folder: Path | None = None,
    progress: bool = False,
) -> Any:
    """A copy of the notebook, run in `folder`, with no timings in its metadata."""
    import papermill
    from traitlets.config import Config

    with tempfile.TemporaryDirectory() as sockets:
        # Local sockets keep the kernel off the network, and parallel runs from
        # racing for a port.
        local = {"transport": "ipc", "ip": f"{sockets}/kernel"}
        try:
            done = papermill.execute_notebook(
                copy.deepcopy(notebook),
                None,
                parameters=dict(parameters),
                kernel_name="python3",
                language="python",
                cwd=folder,
                progress_bar=progress,
                record_timing=False,
                # A graceful stop interrupts the kernel, which may log that as an error.
                shutdown_kernel="immediate",
                config=Config(KernelManager=local if os.name == "posix" else {}),
            )
        except papermill.PapermillExecutionError as error:
            raise NotebookFailed(
                f"cell {error.cell_index + 1} stopped with {error.ename}: {error.evalue}"
            ) from error

    done.metadata = copy.deepcopy(notebook.metadata)
    for cell in done.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
    return done
