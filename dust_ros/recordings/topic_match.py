"""Which of a bag's channels carry a project's signals."""

from dust_ros.project import Project, Signal
from dust_ros.recordings.stored_message import Channel


def carries(channel: Channel, signal: Signal) -> bool:
    """Whether a channel is on a signal's topic. A relative topic matches in any namespace."""
    topic = str(signal.topic)
    if topic.startswith("/"):
        return channel.full_topic == f"/{topic.lstrip('/')}"
    return channel.full_topic.endswith(f"/{topic}")


def find_namespaces(project: Project, channels: list[Channel]) -> tuple[str, ...]:
    """What stands before each relative topic of the project in a bag. An absolute topic tells nothing."""
    found: set[str] = set()
    for signal in project.signals:
        topic = str(signal.topic)
        if not topic.startswith("/"):
            prefixes = (channel.topic.removesuffix(topic) for channel in channels if carries(channel, signal))
            found.update(f"/{prefix.strip('/')}" for prefix in prefixes)
    return tuple(sorted(found))


def describe_mismatch(signal: Signal, channels: list[Channel]) -> str | None:
    """Why a bag's channels do not hold exactly one topic for a signal, of its type; None if they do."""
    matches = [channel for channel in channels if carries(channel, signal)]
    if not matches:
        known = ", ".join(sorted({channel.topic for channel in channels}))
        contents = f"The topics are: {known}." if known else "The bag is empty."
        return f"There are no messages on {signal.topic}, the topic of {signal.name}. {contents}"
    topics = sorted({channel.topic.lstrip("/") for channel in matches})
    if len(topics) > 1:
        return f"The topic {signal.topic} fits several: {', '.join(topics)}. Give it in full, from the first slash."
    match = matches[0]
    if signal.type and signal.type.replace("/msg/", "/") != match.type.replace("/msg/", "/"):
        return f"{match.topic} has the type {match.type}, but the project gives {signal.name} the type {signal.type}."
    return None
