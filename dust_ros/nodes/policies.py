"""The newest policy, from the topic or else from storage."""

from functools import lru_cache

from std_msgs.msg import String

from dust_ros.errors import DustError, InputError
from dust_ros.nodes.base import LATCHED, POLICY_TOPIC, ProjectNode, drain
from dust_ros.policy import Policy, policy_from_json


class Policies:
    """Receiving a policy only keeps it for the next start, and stores it for when the node is restarted.

    Attributes:
        received_count: How many policies have come.
    """

    def __init__(self, node: ProjectNode) -> None:
        self._node = node
        self._parse = lru_cache(maxsize=1)(policy_from_json)
        self._received: str | None = None
        self.received_count = 0
        self._subscription = node.create_subscription(String, POLICY_TOPIC, self._receive, LATCHED)

    def update(self) -> None:
        """Take any policy that is waiting."""
        drain(self._subscription)

    def newest(self) -> Policy:
        """Give the last policy that came, or else the last that was stored. This may read the disk.

        Raises:
            InputError: If there is none, or it is corrupt.
        """
        text = self._node.storage.newest_policy() if self._received is None else self._received
        if text is None:
            raise InputError("There is no policy yet. Call dust_designer/design first.")
        return self._parse(text)

    def _receive(self, message: String) -> None:
        self._received = message.data
        self.received_count += 1
        self._node.thread.submit(self._store, message.data)

    def _store(self, text: str) -> None:
        try:
            if text is self._received and text != self._node.storage.newest_policy():
                self._parse(text)  # raises, so that a corrupt one is not stored
                self._node.storage.add_policy(text)
        except (DustError, OSError) as error:
            self._node.get_logger().warning(f"The policy was not stored. {error}")
