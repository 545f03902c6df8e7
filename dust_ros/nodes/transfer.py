"""Brings recordings from the nodes that made them to a designer with a disk of its own.

The designer asks on one topic and is answered on another, in JSON: first for a node's list, then for each piece of
each file that it lacks. Any request can be repeated, so a lost one costs only time.
"""

import base64
import json
import secrets
import time
from typing import Any

from rclpy.task import Future
from std_msgs.msg import String

from dust_ros.errors import DataError, DustError
from dust_ros.nodes.base import LATCHED, ProjectNode

REQUEST_TOPIC, REPLY_TOPIC = "dust/recordings/request", "dust/recordings/reply"
LENDERS = ("dust_logger", "dust_controller")
PATIENCE = 4.0
"""Seconds to wait for one answer."""


class RecordingServer:
    """Answers for the finished recordings in a node's storage, off the loop's thread."""

    def __init__(self, node: ProjectNode) -> None:
        self._node, self._replies = node, node.create_publisher(String, REPLY_TOPIC, 10)
        node.create_subscription(String, REQUEST_TOPIC, self._receive, 10)

    def _receive(self, message: Any) -> None:
        self._node.thread.submit(self._answer, message.data)

    def _answer(self, text: str) -> None:
        request, storage = json.loads(text), self._node.storage
        if request["node"] != self._node.get_name():
            return
        try:
            if "piece" in request:
                reply: dict[str, Any] = {"data": base64.b64encode(storage.piece(*request["piece"])).decode()}
            else:
                reply = {"recordings": storage.catalogue()}
        except (DustError, OSError) as error:
            reply = {"error": str(error)}
        self._replies.publish(String(data=json.dumps({"id": request["id"], **reply})))


class RecordingClient:
    """Copies what the designer's storage lacks, whenever a node ends a recording and before each design."""

    def __init__(self, node: ProjectNode) -> None:
        self._node, self._busy, self._requests = node, False, node.create_publisher(String, REQUEST_TOPIC, 10)
        self._awaited: dict[str, Any] = {}
        self._states: dict[str, object] = {}
        node.create_subscription(String, REPLY_TOPIC, self._receive, 10)
        for name in LENDERS:
            node.create_subscription(String, f"{name}/status", lambda m, name=name: self._notice(name, m.data), LATCHED)

    async def update(self, names: tuple[str, ...] = LENDERS) -> list[str]:
        """Bring the copies up to date, and give a warning for each node that failed to help."""
        while self._busy:
            await self._node.pause(0.01)
        self._busy, warnings = True, []
        try:
            for name in names:
                if self._node.count_publishers(self._node.resolve_topic_name(f"{name}/status")):
                    try:
                        warnings += await self._copy_from(name)
                    except TimeoutError:
                        warnings.append(f"Recordings of {name} may be missing: it gave no answer in {PATIENCE:g} s.")
                    except DustError as error:
                        warnings.append(f"Recordings of {name} may be missing. {error}")
        finally:
            self._busy = False
        return warnings

    async def _copy_from(self, node: str) -> list[str]:
        warnings = []
        for name, files in (await self._ask(node, {}))["recordings"].items():
            try:
                if self._node.storage.lacks(name, files):
                    await self._copy(node, name, files)
            except TimeoutError:
                raise
            except (DustError, OSError) as error:
                warnings.append(f"The recording {name} could not be copied from {node}. {error}")
        return warnings

    async def _copy(self, node: str, name: str, files: dict[str, int]) -> None:
        with self._node.storage.receiving(name, files) as folder:
            for file, size in files.items():
                with (folder / file).open("wb") as copy:
                    while copy.tell() < size:
                        reply = await self._ask(node, {"piece": [name, file, size, copy.tell()]})
                        if not copy.write(base64.b64decode(reply["data"])):
                            raise DataError("It was cut short on the way.")

    async def _ask(self, node: str, request: dict[str, Any]) -> dict[str, Any]:
        key, deadline = secrets.token_hex(8), time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            answer = self._awaited[key] = Future(executor=self._node.executor)
            self._requests.publish(String(data=json.dumps({"id": key, "node": node, **request})))
            await self._node.pause(0.25, answer)
            del self._awaited[key]
            if reply := answer.result():
                if "error" in reply:
                    raise DataError(reply["error"])
                return reply
        raise TimeoutError

    def _receive(self, message: Any) -> None:
        reply = json.loads(message.data)
        if (answer := self._awaited.get(reply["id"])) is not None and not answer.done():
            answer.set_result(reply)

    def _notice(self, name: str, text: str) -> None:
        status = json.loads(text)
        before, self._states[name] = self._states.get(name), (status.get("state"), status.get("recording"))
        if before != self._states[name] and self._node.executor:
            self._node.executor.create_task(self.update, (name,))
