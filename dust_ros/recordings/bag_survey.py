"""Lists the numeric signals of a bag."""

import numbers
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError
from dust_ros.fields import field_names, field_reader, is_quaternion
from dust_ros.recordings.bags import Bag, decoder
from dust_ros.recordings.survey import Candidate, Survey
from dust_ros.recordings.traces import Trace


def survey_bag(path: Path) -> Survey:
    """The signals of every topic that can be decoded."""
    notes: list[str] = []
    bag, decoders = Bag(path), dict[Any, Any]()
    samples: dict[tuple[str, str, str], list[tuple[float, float]]] = defaultdict(list)
    for channel, time, data in bag.messages(progress=True):
        if channel not in decoders:
            try:
                decoders[channel] = None if channel.topic in ("/rosout", "/clock") else decoder(channel)
            except DataError as error:
                decoders[channel] = None
                notes.append(str(error))
        for field, value in _numbers(decoders[channel](data), "") if decoders[channel] else ():
            samples[channel.topic, channel.type, field].append((time * 1e-9, value))
    notes += [f"{bag.count} messages were read.", *bag.warnings]
    found = []
    for (topic, kind, field), pairs in samples.items():
        keys: dict[str, Any] = {"name": re.sub(r"\W+", "_", f"{topic}/{field}").strip("_")}
        keys |= {"topic": topic, "type": kind, "field": field} | (
            {"angle": True} if field.endswith(("yaw", "theta")) else {}
        )
        times, values = np.array(pairs).T
        found.append(Candidate(keys, topic, Trace(times, values, times)))
    return Survey(found, notes=notes)


def _numbers(message: Any, prefix: str) -> Iterator[tuple[str, float]]:
    if is_quaternion(message):
        yield f"{prefix}yaw", float(field_reader("yaw")(message) or 0.0)
        return
    for name in field_names(message):
        value = getattr(message, name)
        if name in ("header", "stamp", "layout") or "covariance" in name:
            continue
        if isinstance(value, numbers.Real):
            yield prefix + name, float(value)
        elif isinstance(value, np.ndarray) and len(value) <= 64:
            joints = getattr(message, "name", None)
            keys = joints if isinstance(joints, list) else range(len(value))
            yield from ((f"{prefix}{name}[{key}]", float(entry)) for key, entry in zip(keys, value, strict=False))
        else:
            yield from _numbers(value, f"{prefix}{name}.")
