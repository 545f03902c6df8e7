"""What the names of a folder's files say about their topics, and about which of them are of one log."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, takewhile
from pathlib import Path

from dust_ros.recordings.tables.loaders.ulog import ULOG_CLOCK

Words = tuple[str, ...]
_MOST_TWINS = 200
"""Of more files with one header, only so many are compared in pairs."""


@dataclass(frozen=True)
class Label:
    """What stands before and after the topic in a file's name, and so names its log."""

    before: Words
    after: Words

    def fits(self, name: Words) -> bool:
        """Whether a name could be of this log."""
        return name[: len(self.before)] == self.before and name[len(name) - len(self.after) :] == self.after

    def extends(self, other: "Label") -> bool:
        """Whether this is the other with more words next to the topic, as ``cmd_vel`` is to ``vel``."""
        if not other.fits(self.before + self.after) or len(self.before) < len(other.before):
            return False
        extra = self.before[len(other.before) :] + self.after[: len(self.after) - len(other.after)]
        return bool(extra) and not any(word.isdecimal() for word in extra)


def name_words(name: str) -> Words:
    """The words and numbers of a file's stem or a topic. Some exporters spell out a topic's slashes."""
    return tuple(word for word in re.findall(r"[^\W\d_]+|\d+", name.casefold()) if word != "slash")


def is_ulog_export(path: Path, header: Sequence[str]) -> bool:
    """Whether a file looks like those of ``ulog2csv``, which are named ``<log>_<topic>_<instance>.csv``."""
    return header[0] == ULOG_CLOCK and re.fullmatch(r".+_[a-z]\w*_\d\.csv", path.name) is not None


def label_of(path: Path, topic: str, *, ulog: bool = False) -> Label | None:
    """The rest of a file's name, if that holds the topic.

    Args:
        path: The file.
        topic: A signal's.
        ulog: Whether ``ulog2csv`` wrote the file. Then numbers after the topic are its instance and name no log, and
            words after it make it another topic.
    """
    name = name_words(path.stem)
    for wanted in [name_words(topic), *([name_words(topic.rpartition("/")[2])] if ulog else [])]:
        for start in reversed(range(len(name) - len(wanted) + 1)):
            after = name[start + len(wanted) :]
            if wanted and name[start : start + len(wanted)] == wanted:
                if not ulog:
                    return Label(name[:start], after)
                if all(word.isdecimal() for word in after):
                    return Label(name[:start], ())
    return None


def differ_in_number(first: Words, second: Words) -> bool:
    """Whether the first place at which two names differ holds a number in both, as for ``run1_x`` and ``run2_y``."""
    for one, other in zip(first, second, strict=False):
        if one != other:
            return one.isdecimal() and other.isdecimal()
    return False


def log_names(headers: Mapping[Path, Sequence[str]]) -> dict[Path, Words]:
    """The log of each file, where the same topics recur under several names, as in ``wet_odom`` and ``dry_odom``.

    Args:
        headers: The names of each file's columns.
    """
    names = {path: name_words(path.stem) for path in headers}
    for direction in (1, -1):  # the log's name comes first, or else last
        ordered = {path: name[::direction] for path, name in names.items()}
        logs = _recurring_starts(ordered, headers)
        found = {}
        for path, name in ordered.items():
            if starts := [log for log in logs if name[: len(log)] == log]:
                found[path] = max(starts, key=len)
        # The topics of one log recur too, as PX4's do under vehicle and estimator, but then other topics are left over.
        shared = _common_start(logs)
        if logs and not (
            shared and any(path not in found and ordered[path][: len(shared)] == shared for path in names)
        ):
            return found
    return {}


def topic_names(paths: Sequence[Path], *, ulog: bool) -> list[str]:
    """For the files of one log, a topic that names each: its stem without what all the stems share."""
    # A number that ends every name is the log's, as in odom2 and cmd2. Any other belongs to the word before it.
    numbers = {re.sub(r".*\D", "", path.stem) for path in paths}
    number = numbers.pop() if len(numbers) == 1 and not ulog else ""
    parts = [re.findall(r"[^\W_]+|[\W_]+", path.stem.removesuffix(number)) for path in paths]
    shortest = min(map(len, parts))
    start = min(len(_common_start(parts)), shortest - 1 - 2 * ulog)
    end = min(len(_common_start([own[::-1] for own in parts])), shortest - 1 - start)
    topics = ["".join(own[start : len(own) - (0 if ulog else end)]).strip("_-. ") for own in parts]
    if ulog:  # the instance is needed only where there are several
        bare = [topic.rpartition("_")[0] for topic in topics]
        topics = [short if short and bare.count(short) == 1 else full for short, full in zip(bare, topics, strict=True)]
    return topics


def _recurring_starts(names: Mapping[Path, Words], headers: Mapping[Path, Sequence[str]]) -> list[Words]:
    """The starts of names that at least two topics follow, where another start is followed by the same topics."""
    twins = defaultdict(list)
    for path, header in headers.items():
        twins[tuple(header)].append(names[path])
    topics = defaultdict(set)
    for group in twins.values():
        for first, second in combinations(sorted(group)[:_MOST_TWINS], 2):
            end = _common_start([first[::-1], second[::-1]])
            topic = tuple(word for word in end if not word.isdecimal())
            starts = (first[: len(first) - len(end)], second[: len(second) - len(end)])
            if topic and all(starts):
                topics[starts].add(topic)
    return sorted({start for starts, shared in topics.items() if len(shared) > 1 for start in starts})


def _common_start(names: Sequence[Sequence[str]]) -> Words:
    shared = takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))
    return tuple(words[0] for words in shared)
