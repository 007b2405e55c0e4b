"""A progress bar for long work, on a terminal or in a live notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_WIDTH = 24


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share done. The bar is erased at the end."""
    due = time.monotonic() + _QUIET_SECONDS
    show: Callable[[str], None] | None = None

    def report(share: float) -> None:
        nonlocal due, show
        if time.monotonic() >= due:
            due = time.monotonic() + _REDRAW_SECONDS
            show = show or _display()
            filled = "#" * round(_WIDTH * min(max(share, 0), 1))
            show(f"{label} [{filled:.<{_WIDTH}}] {share:4.0%}")

    try:
        yield report
    finally:
        if show is not None:
            show("")


def _display() -> Callable[[str], None]:
    """A function that replaces the bar with a text, wherever someone is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    if kernel is not None:
        # A front end with a person at it takes input. Tools that store outputs do not.
        request = kernel.get_parent()
        if not (
            request["content"].get("allow_stdin") and request["metadata"].get("cellId")
        ):
            return lambda text: None
        handle = sys.modules["IPython"].display.display({}, raw=True, display_id=True)
        return lambda text: handle.update(
            {"text/plain": text} if text else {}, raw=True
        )
    if sys.stderr is None or not sys.stderr.isatty():
        return lambda text: None
    return lambda text: print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
