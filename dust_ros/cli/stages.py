"""A line on the terminal that says what a slow design is doing."""

import sys
import threading
import time

QUIET_SECONDS = 1.0
"""Work that is over by then shows nothing."""
REFRESH_SECONDS = 0.25


class StageLine:
    """A context in which the present stage and the time so far stand on standard error, if that is a terminal."""

    def __init__(self) -> None:
        self._stage = ""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def show(self, stage: str) -> None:
        """Name the stage that begins now."""
        self._stage = stage

    def __enter__(self) -> "StageLine":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _draw(self) -> None:
        began = time.monotonic()
        width = 0
        while not self._done.wait(REFRESH_SECONDS if width else QUIET_SECONDS):
            line = f"Designing: {self._stage} ({time.monotonic() - began:.0f} s)"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
