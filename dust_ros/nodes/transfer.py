"""Brings recordings from the nodes that made them to a designer with a disk of its own.

The designer asks on one topic and is answered on another, in JSON: first for a node's list, then for each piece of
each file that it lacks. Any request can be repeated, so a lost one costs only time.
"""

import base64
import json
import secrets
import time
from functools import partial
from typing import Any

from rclpy.task import Future
from std_msgs.msg import String

from dust_ros.errors import DataError, DustError
from dust_ros.live.node_status import COMMANDING_NODES, status_topic
from dust_ros.nodes.base import LATCHED, POLL_SECONDS, QUEUE_DEPTH, ProjectNode

REQUEST_TOPIC = "dust/recordings/request"
REPLY_TOPIC = "dust/recordings/reply"
REPLY_SECONDS = 4.0
"""How long to wait for one answer. A design waits that long for a node that hangs."""
RESEND_SECONDS = 0.25
"""A request is repeated so often meanwhile, since one that is sent before discovery is lost."""


class RecordingServer:
    """Answers for the finished recordings in a node's storage, off the loop's thread."""

    def __init__(self, node: ProjectNode) -> None:
        self._node = node
        self._replies = node.create_publisher(String, REPLY_TOPIC, QUEUE_DEPTH)
        node.create_subscription(String, REQUEST_TOPIC, self._receive, QUEUE_DEPTH)

    def _receive(self, message: String) -> None:
        self._node.thread.submit(self._answer, message.data)

    def _answer(self, text: str) -> None:
        request = json.loads(text)
        if request["node"] != self._node.get_name():
            return
        reply: dict[str, object]
        try:
            if "piece" in request:
                piece = self._node.storage.piece(*request["piece"])
                reply = {"data": base64.b64encode(piece).decode()}
            else:
                reply = {"recordings": self._node.storage.catalogue()}
        except (DustError, OSError) as error:
            reply = {"error": str(error)}
        self._replies.publish(String(data=json.dumps({"id": request["id"], **reply})))


class RecordingClient:
    """Copies what the designer's storage lacks, whenever a node ends a recording and before each design."""

    def __init__(self, node: ProjectNode) -> None:
        self._node = node
        self._is_busy = False
        self._awaited: dict[str, Future] = {}  # by the request's id
        self._activities: dict[str, tuple[object, object]] = {}  # each server's last state and bag
        self._requests = node.create_publisher(String, REQUEST_TOPIC, QUEUE_DEPTH)
        node.create_subscription(String, REPLY_TOPIC, self._receive_reply, QUEUE_DEPTH)
        for server in COMMANDING_NODES:
            node.create_subscription(String, status_topic(server), partial(self._receive_status, server), LATCHED)

    async def update(self, servers: tuple[str, ...] = COMMANDING_NODES) -> list[str]:
        """Bring the copies up to date, after any update that is under way.

        Args:
            servers: The nodes to ask. One that is not running is left out.

        Returns:
            A warning for each node or recording that failed.
        """
        while self._is_busy:
            await self._node.pause(POLL_SECONDS)
        self._is_busy = True
        warnings = []
        try:
            for server in servers:
                if not self._node.count_publishers(self._node.resolve_topic_name(status_topic(server))):
                    continue
                try:
                    warnings += await self._copy_all(server)
                except TimeoutError:
                    warnings.append(f"Recordings of {server} may be missing: it gave no answer in {REPLY_SECONDS:g} s.")
                except DustError as error:
                    warnings.append(f"Recordings of {server} may be missing. {error}")
        finally:
            self._is_busy = False
        return warnings

    async def _copy_all(self, server: str) -> list[str]:
        """Copy each of a node's recordings that is missing, and give a warning for each that could not be."""
        reply = await self._ask(server, {})
        warnings = []
        for name, sizes in reply["recordings"].items():
            try:
                if self._node.storage.lacks(name, sizes):
                    await self._copy(server, name, sizes)
            except TimeoutError:  # which is an OSError, but would recur for every other recording
                raise
            except (DustError, OSError) as error:
                warnings.append(f"The recording {name} could not be copied from {server}. {error}")
        return warnings

    async def _copy(self, server: str, name: str, sizes: dict[str, int]) -> None:
        with self._node.storage.receiving(name, sizes) as folder:
            for file, size in sizes.items():
                with (folder / file).open("wb") as copy:
                    while copy.tell() < size:
                        reply = await self._ask(server, {"piece": [name, file, size, copy.tell()]})
                        piece = base64.b64decode(reply["data"])
                        if not piece:
                            raise DataError("It was cut short on the way.")
                        copy.write(piece)

    async def _ask(self, server: str, request: dict[str, object]) -> dict[str, Any]:
        """Repeat a request until it is answered. Raises ``TimeoutError``, or the server's error as a ``DataError``."""
        key = secrets.token_hex(8)
        deadline = time.monotonic() + REPLY_SECONDS
        while time.monotonic() < deadline:
            answer: Future = Future(executor=self._node.executor)
            self._awaited[key] = answer
            self._requests.publish(String(data=json.dumps({"id": key, "node": server, **request})))
            await self._node.pause(RESEND_SECONDS, answer)
            del self._awaited[key]
            if reply := answer.result():
                if "error" in reply:
                    raise DataError(reply["error"])
                return reply
        raise TimeoutError

    def _receive_reply(self, message: String) -> None:
        reply = json.loads(message.data)
        answer = self._awaited.get(reply["id"])
        if answer is not None and not answer.done():
            answer.set_result(reply)

    def _receive_status(self, server: str, message: String) -> None:
        """Update from a node whose state or bag has changed, since it may have ended a recording."""
        status = json.loads(message.data)
        activity = (status.get("state"), status.get("recording"))
        has_changed = activity != self._activities.get(server)
        self._activities[server] = activity
        if has_changed and self._node.executor:
            self._node.executor.create_task(self.update, (server,))
