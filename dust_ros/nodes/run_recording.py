"""The recording that a driving node has open."""

import json
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from dust_ros.live.recorder import Recorder


class RunRecording:
    """Collects messages, and passes them to the disk only when asked, so that no command waits for that."""

    def __init__(self, node: Node) -> None:
        self._logger, self._resolve = node.get_logger(), cache(node.resolve_topic_name)
        self._recorder: Recorder | None = None
        self._collected: list[tuple[str, Any, int]] = []
        self.closing: Future[None] | None = None
        """Is done once the last bag that was open has been closed."""
        self.newest: dict[str, tuple[Any, int]] = {}

    def open(self, recorder: Recorder, topics: set[str]) -> None:
        """Begin with the newest message of each of ``topics``, which the next tick may still use."""
        self.close()
        self._recorder = recorder
        self._collected = [(topic, *self.newest[topic]) for topic in topics & set(self.newest)]

    def add(self, topic: str, message: Any, time_ns: int) -> None:
        self.newest[topic] = message, time_ns
        if self._recorder:
            self._collected.append((topic, message, time_ns))

    def note(self, topic: str, content: dict[str, Any], time_ns: int) -> None:
        self.add(topic, String(data=json.dumps(content)), time_ns)

    def flush(self) -> None:
        """Raises :class:`DataError` if the recording has failed."""
        collected, self._collected = self._collected, []
        for topic, message, time_ns in collected:
            if self._recorder:
                kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
                self._recorder.write(self._resolve(topic), kind, serialize_message(message), time_ns)

    def copy(self, file: Path) -> "Future[None]":
        """Copy the recording so far."""
        self.flush()
        return self._recorder.copy(file) if self._recorder else Future()

    def close(self) -> None:
        """Close the bag, if one is open, without waiting for the disk. A failure is logged."""
        if (recorder := self._recorder) is None:
            return
        try:
            self.flush()
        except Exception as error:
            self._logger.error(str(error))
        self._recorder = None
        recorder.close()
        recorder.closed.add_done_callback(lambda done: done.exception() and self._logger.error(str(done.exception())))
        self.closing = recorder.closed
