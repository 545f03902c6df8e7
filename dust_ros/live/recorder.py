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
"""The bag is committed so often. That bounds what a crash loses, at the cost of a write to the disk each time."""
MOST_WAITING = 200_000
"""Messages that may wait for the disk before the recording counts as failed."""


class Recorder:
    """Queues messages for a bag. None of its methods waits for the disk.

    Args:
        folder: The bag to make.

    Attributes:
        folder: That bag.
        opened: Is done once the bag has been made, and carries the error if it could not be.
        closed: Is done once the bag is complete, and carries the error if it could not be written.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.opened: Future[None] = Future()
        self.closed: Future[None] = Future()
        # An entry is the arguments of ``write``, or something to do with the bag at that point.
        self._waiting: queue.SimpleQueue[tuple[str, str, bytes, int] | Callable[[BagWriter], None]]
        self._waiting = queue.SimpleQueue()
        self._ending = threading.Event()
        threading.Thread(target=self._work).start()

    def write(self, topic: str, type_name: str, data: bytes, time_ns: int) -> None:
        """Add a message.

        Args:
            topic: The full name of its topic.
            type_name: Its type, such as ``sensor_msgs/msg/JointState``.
            data: The serialised message.
            time_ns: When it was received or sent.

        Raises:
            DataError: If earlier messages could not be written.
        """
        if self.closed.done():
            self.closed.result()  # raises what ended the thread
        if self._waiting.qsize() > MOST_WAITING:
            raise DataError(f"Cannot write the recording {self.folder}: the disk does not keep up.")
        self._waiting.put((topic, type_name, data, time_ns))

    def copy(self, file: Path) -> "Future[None]":
        """Begin to copy exactly what was written so far to another storage file, and give the future of that."""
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
        """Have the thread write what is waiting, and complete the bag."""
        self._ending.set()

    def _work(self) -> None:
        try:
            with BagWriter(self.folder) as bag:
                self.opened.set_result(None)
                is_ending = False
                while not is_ending:
                    is_ending = self._ending.wait(FLUSH_SECONDS) or not threading.main_thread().is_alive()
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
