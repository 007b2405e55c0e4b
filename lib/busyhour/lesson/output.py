"""The one way out to a notebook."""

import sys
from typing import Any

SLIDER = "application/vnd.busyhour.slider+json"
VERDICTS = "application/vnd.busyhour.verdicts+json"


def emit(bundle: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    """Display a bundle of formats in a notebook, or print its text anywhere else."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        print(bundle.get("text/markdown", bundle.get("text/plain")))
    else:
        ipython.display.display(bundle, metadata=metadata, raw=True)
