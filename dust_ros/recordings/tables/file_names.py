"""What the names of a folder's files say about their topics, and about which of them are of one log."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, takewhile
from pathlib import Path

from dust_ros.recordings.tables.loaders.ulog import ULOG_CLOCK

Words = tuple[str, ...]
"""A name as its words and numbers, in lower case."""
_MOST_COMPARED = 200
"""Of more files with one header, only so many are compared in pairs, since that work grows with the square."""


@dataclass(frozen=True)
class Label:
    """What stands before and after the topic in a file's name, and so names its log.

    Attributes:
        before: As ``run`` and ``1`` in ``run1_odom_wet``, for the topic ``odom``.
        after: As ``wet`` there.
    """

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


def looks_like_ulog_export(path: Path, header: Sequence[str]) -> bool:
    """Whether a file looks like those of ``ulog2csv``, which are named ``<log>_<topic>_<instance>.csv``."""
    return header[0] == ULOG_CLOCK and re.fullmatch(r".+_[a-z]\w*_\d\.csv", path.name) is not None


def label_of(path: Path, topic: str, *, ulog: bool = False) -> Label | None:
    """Find a topic in a file's name.

    Args:
        path: The file.
        topic: A signal's topic.
        ulog: Whether ``ulog2csv`` wrote the file. Then the topic's last part is enough, numbers after it are its
            instance and name no log, and words after it make it another topic.

    Returns:
        The rest of the name, around the last place at which it holds the topic; None if it does not hold it.
    """
    name = name_words(path.stem)
    spellings = [topic, topic.split("/")[-1]] if ulog else [topic]
    for wanted in filter(None, map(name_words, spellings)):
        for start in reversed(range(len(name) - len(wanted) + 1)):
            end = start + len(wanted)
            if name[start:end] != wanted:
                continue
            if not ulog:
                return Label(before=name[:start], after=name[end:])
            if all(word.isdecimal() for word in name[end:]):
                return Label(before=name[:start], after=())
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
    backwards = {path: name[::-1] for path, name in names.items()}
    return _logs_by_prefix(names, headers) or _logs_by_prefix(backwards, headers)


def topic_names(paths: Sequence[Path], *, ulog: bool) -> list[str]:
    """For the files of one log, a topic that names each: its stem without what all the stems share.

    Args:
        paths: The files.
        ulog: Whether ``ulog2csv`` wrote them.
    """
    stems = [path.stem for path in paths]
    if ulog:
        # At least the topic's last word, an underscore and the instance stay.
        with_instances = _without_shared_tokens(stems, least_tokens=3, trim_end=False)
        bare = [topic.rpartition("_")[0] for topic in with_instances]
        # The instance is needed only where there are several.
        pairs = zip(bare, with_instances, strict=True)
        return [short if short and bare.count(short) == 1 else full for short, full in pairs]

    # A number that ends every name is the log's, as in odom2 and cmd2. Any other belongs to the word before it.
    last_numbers = {re.sub(r".*\D", "", stem) for stem in stems}
    log_number = last_numbers.pop() if len(last_numbers) == 1 else ""
    return _without_shared_tokens([stem.removesuffix(log_number) for stem in stems], least_tokens=1, trim_end=True)


def _without_shared_tokens(stems: list[str], *, least_tokens: int, trim_end: bool) -> list[str]:
    """The stems without the tokens that all start with, and perhaps end with. A token is a word or its separator."""
    tokenised = [re.findall(r"[^\W_]+|[\W_]+", stem) for stem in stems]
    removable = min(map(len, tokenised)) - least_tokens
    at_start = min(len(_common_start(tokenised)), removable)
    at_end = min(len(_common_end(tokenised)), removable - at_start) if trim_end else 0
    return ["".join(tokens[at_start : len(tokens) - at_end]).strip("_-. ") for tokens in tokenised]


def _logs_by_prefix(names: Mapping[Path, Words], headers: Mapping[Path, Sequence[str]]) -> dict[Path, Words]:
    """For each file whose name starts with that of a log, the longest such start."""
    logs = _recurring_prefixes(names, headers)
    found = {}
    for path, name in names.items():
        if prefixes := [log for log in logs if name[: len(log)] == log]:
            found[path] = max(prefixes, key=len)
    # The topics of one log recur too, as PX4's do under vehicle and estimator, but then other topics are left over.
    shared = _common_start(logs)
    left_over = [name for path, name in names.items() if path not in found]
    if shared and any(name[: len(shared)] == shared for name in left_over):
        return {}
    return found


def _recurring_prefixes(names: Mapping[Path, Words], headers: Mapping[Path, Sequence[str]]) -> list[Words]:
    """The starts of names that at least two topics follow, where another start is followed by the same topics.

    Two files are taken to be of one topic if they have the same header, and their names end in the same words.
    """
    names_by_header = defaultdict(list)
    for path, header in headers.items():
        names_by_header[tuple(header)].append(names[path])
    topics_by_prefixes = defaultdict(set)
    for group in names_by_header.values():
        for first, second in combinations(sorted(group)[:_MOST_COMPARED], 2):
            ending = _common_end([first, second])
            topic = tuple(word for word in ending if not word.isdecimal())
            prefixes = (first[: len(first) - len(ending)], second[: len(second) - len(ending)])
            if topic and all(prefixes):
                topics_by_prefixes[prefixes].add(topic)
    return sorted({prefix for pair, topics in topics_by_prefixes.items() if len(topics) > 1 for prefix in pair})


def _common_start(names: Sequence[Sequence[str]]) -> Words:
    shared = takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))
    return tuple(words[0] for words in shared)


def _common_end(names: Sequence[Sequence[str]]) -> Words:
    return _common_start([name[::-1] for name in names])[::-1]
