"""Writes a bag from a thread of its own, so that a slow disk cannot hold up a control loop."""

import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.recordings.cdr import trimmed
from dust_ros.recordings.writer import BagWriter

FLUSH_SECONDS = 0.4
MOST_WAITING = 200_000
"""Messages that may wait for the disk before the recording counts as failed."""


class Recorder:
    """``opened`` and ``closed`` are done when the bag is, and carry the error if it could not be."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.opened: Future[None] = Future()
        self.closed: Future[None] = Future()
        self._waiting: queue.SimpleQueue[tuple[str, str, bytes, int] | Callable[[BagWriter], None]]
        self._waiting, self._ending = queue.SimpleQueue(), threading.Event()
        threading.Thread(target=self._work).start()

    def write(self, topic: str, type_name: str, data: bytes, time_ns: int) -> None:
        """Add a message. Raises :class:`DataError` if earlier ones could not be written."""
        if self.closed.done():
            self.closed.result()
        if self._waiting.qsize() > MOST_WAITING:
            raise DataError(f"Cannot write the recording {self.folder}: the disk does not keep up.")
        self._waiting.put((topic, type_name, data, time_ns))

    def copy(self, file: Path) -> "Future[None]":
        """Copy exactly what was written so far to another storage file."""
        copied: Future[None] = Future()

        def make(bag: BagWriter) -> None:
            try:
                bag.copy(file)
                copied.set_result(None)
            except DataError as error:
                copied.set_exception(error)

        self._waiting.put(make)
        return copied

    def close(self) -> None:
        self._ending.set()

    def _work(self) -> None:
        try:
            with BagWriter(self.folder) as bag:
                self.opened.set_result(None)
                last = False
                while not last:
                    last = self._ending.wait(FLUSH_SECONDS) or not threading.main_thread().is_alive()
                    self._empty_into(bag)
                    bag.flush()
            self.closed.set_result(None)
        except Exception as error:
            for future in (self.opened, self.closed):
                if not future.done():
                    future.set_exception(error)

    def _empty_into(self, bag: BagWriter) -> None:
        with contextlib.suppress(queue.Empty):
            while entry := self._waiting.get_nowait():
                if callable(entry):
                    entry(bag)
                else:
                    topic, type_name, data, time_ns = entry
                    bag.write(topic, type_name, trimmed(type_name, data), time_ns)
