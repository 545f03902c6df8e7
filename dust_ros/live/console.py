"""Keeps a blocked terminal from holding up a control loop."""

import contextlib
import os
import threading
from collections.abc import Iterator

DRAIN_SECONDS = 0.5
"""How long the terminal gets at the end to take what is left. A blocked one delays the exit by that much."""
READ_BYTES = 65536
"""The most that is forwarded at once, which is what a pipe holds on Linux."""


@contextlib.contextmanager
def unblockable_output() -> Iterator[None]:
    """Drop from standard output and error whatever the terminal does not take in time, until the block ends.

    ROS's logger writes from C with the interpreter's lock held, so even a thread of its own would stall the loop. Here
    it writes to a pipe that never blocks, and a thread that lets go of the lock passes that on.
    """
    with _forwarded(1), _forwarded(2):
        yield


@contextlib.contextmanager
def _forwarded(descriptor: int) -> Iterator[None]:
    terminal = os.dup(descriptor)
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    os.dup2(sink, descriptor)
    os.close(sink)

    def forward() -> None:
        while text := os.read(source, READ_BYTES):
            with contextlib.suppress(OSError):  # a terminal that is gone, or a log on a full disk
                os.write(terminal, text)

    thread = threading.Thread(target=forward, daemon=True)
    thread.start()
    try:
        yield
    finally:
        os.dup2(terminal, descriptor)
        thread.join(DRAIN_SECONDS)
