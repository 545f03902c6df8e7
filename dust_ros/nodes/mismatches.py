"""Finds the publishers and subscribers on a node's topics that can never be matched with its own.

ROS says nothing when two ends of a topic differ in type, and the robot then stands still for no visible reason.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

ROS_TOPICS = {"/rosout", "/parameter_events"}
"""Every node has these, and they are none of ours."""


def mismatch_warnings(node: Node, also_taken: Mapping[str, str]) -> list[str]:
    """Compare each of a node's publishers and subscriptions with the other ends of its topic.

    Args:
        node: The node.
        also_taken: By the full name of a topic, a second type that the node accepts on it.

    Returns:
        A sentence on each end that cannot be matched.
    """
    ends: list[Any] = [*node.subscriptions, *node.publishers]
    topics = {end.topic_name for end in ends} - ROS_TOPICS
    warnings: list[str] = []
    for topic in sorted(topics):
        warnings += _mismatches_on(node, topic, also_taken.get(topic))
    return list(dict.fromkeys(warnings))


def _mismatches_on(node: Node, topic: str, also_taken: str | None) -> Iterator[str]:
    """Our own ends come from the graph too, where their default QoS is spelt out as that of the others is."""
    ours = node.get_fully_qualified_name()
    publishers = node.get_publishers_info_by_topic(topic)
    for publisher, subscriber in itertools.product(publishers, node.get_subscriptions_info_by_topic(topic)):
        sender = _name(publisher)
        receiver = _name(subscriber)
        if ours not in (sender, receiver):
            continue
        if publisher.topic_type not in (subscriber.topic_type, also_taken):
            yield f"{sender} publishes {publisher.topic_type} on {topic}, but {receiver} takes {subscriber.topic_type}."
        elif reason := _qos_conflict(publisher.qos_profile, subscriber.qos_profile):
            yield f"The QoS with which {sender} publishes on {topic} cannot match that of {receiver} ({reason})."


def _qos_conflict(publisher: QoSProfile, subscription: QoSProfile) -> str:
    """ROS's own words for why two profiles cannot match; empty if they can."""
    compatibility, reason = qos_check_compatible(publisher, subscription)
    return reason.replace("ERROR: ", "").strip(" ;") if compatibility == QoSCompatibility.ERROR else ""


def _name(end: Any) -> str:
    return f"{end.node_namespace.rstrip('/')}/{end.node_name}"
