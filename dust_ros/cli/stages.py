"""A line on the terminal that says what a slow design is doing."""

import sys
import threading
import time

QUIET_SECONDS = 1.0
"""Work that is over by then shows nothing."""
REFRESH_SECONDS = 0.25
"""A new stage shows without a noticeable delay, and redrawing costs next to nothing."""


class StageLine:
    """A context in which the present stage and the time so far stand on standard error, if that is a terminal.

    The line and its clock begin with the first stage, so a reader's own progress bar can come before it.
    """

    def __init__(self) -> None:
        self._stage = ""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def show(self, stage: str) -> None:
        """Name the stage that begins now."""
        self._stage = stage
        has_begun = self._thread.ident is not None
        if not has_begun and sys.stderr.isatty():
            self._thread.start()

    def __enter__(self) -> "StageLine":
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _draw(self) -> None:
        began = time.monotonic()
        width = 0  # of the longest line so far, which each new one must cover
        while not self._done.wait(REFRESH_SECONDS if width else QUIET_SECONDS):
            line = f"Designing: {self._stage} ({time.monotonic() - began:.0f} s)"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
