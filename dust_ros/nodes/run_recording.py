"""The recording that a commanding node has open."""

import json
from collections.abc import Mapping
from concurrent.futures import Future
from functools import cache
from pathlib import Path

from rclpy.node import Node
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from dust_ros.live.recorder import Recorder
from dust_ros.nodes.message_types import type_name


class RunRecording:
    """Collects messages, and serialises them for the disk only when asked, so that no command waits for that.

    While no bag is open, it keeps only the newest message of each topic.

    Attributes:
        closed: Is done once the last bag that was open is complete; None if none has been closed.
    """

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._full_name = cache(node.resolve_topic_name)
        self._recorder: Recorder | None = None
        # Topics, messages and times in nanoseconds. These are plain tuples, since every message makes two.
        self._collected: list[tuple[str, object, int]] = []
        self._newest: dict[str, tuple[object, int]] = {}
        self.closed: Future[None] | None = None

    def open(self, recorder: Recorder, topics: set[str]) -> None:
        """Begin a new bag with the newest message of each of ``topics``, which the next tick may still use."""
        self.close()
        self._recorder = recorder
        self._collected = [(topic, *self._newest[topic]) for topic in topics & set(self._newest)]

    def add(self, topic: str, message: object, time_ns: int) -> None:
        """Collect a message, which must stay as it is until the next :meth:`flush`."""
        self._newest[topic] = message, time_ns
        if self._recorder:
            self._collected.append((topic, message, time_ns))

    def note(self, topic: str, content: Mapping[str, object], time_ns: int) -> None:
        """Collect a note in JSON, for whoever reads the bag."""
        self.add(topic, String(data=json.dumps(content)), time_ns)

    def forget_newest(self) -> None:
        """Keep the messages so far out of the next bag, since the clock has jumped back."""
        self._newest.clear()

    def flush(self) -> None:
        """Pass what was collected to the recorder's thread.

        Raises:
            DataError: If the recording has failed.
        """
        collected = self._collected
        self._collected = []
        if self._recorder is None:
            return
        for topic, message, time_ns in collected:
            self._recorder.write(self._full_name(topic), type_name(type(message)), serialize_message(message), time_ns)

    def copy(self, file: Path) -> "Future[None]":
        """Begin to copy the recording so far to a file. With no bag open, the future is never done."""
        self.flush()
        return self._recorder.copy(file) if self._recorder else Future()

    def close(self) -> None:
        """Close the bag, if one is open, without waiting for the disk. A failure is logged."""
        recorder = self._recorder
        if recorder is None:
            return
        try:
            self.flush()
        except Exception as error:  # which must not keep a node from stopping
            self._logger.error(str(error))
        self._recorder = None
        recorder.close()
        recorder.closed.add_done_callback(self._log_failure)
        self.closed = recorder.closed

    def _log_failure(self, closed: "Future[None]") -> None:
        if error := closed.exception():
            self._logger.error(str(error))
