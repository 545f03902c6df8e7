"""Reads any mix of bags and tables into one recording for a project."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings.angles import unwrapped
from dust_ros.recordings.discovery import find_recordings
from dust_ros.recordings.episode import Recording, concatenated
from dust_ros.recordings.source_reading import CacheKey, SourceReading

Paths: TypeAlias = str | Path | Iterable[str | Path]


def read_recordings(project: Project, paths: Paths, progress: bool = False) -> Recording:
    """Read any mix of bags, tables and folders of them, and sample them at the project's period.

    A recording that is named itself must be readable. One that is only found in a folder is left out with a
    warning if it is not, so long as another is.

    Args:
        project: Says which signals to read, where they are, and at which period.
        paths: One path or several. Folders are searched at any depth.
        progress: Whether to show the progress of a long reading on a terminal.

    Returns:
        The episodes of all recordings, with their angles unwrapped, and the notes and warnings about them.

    Raises:
        DataError: If a path holds no recording, a recording that is named cannot be read, or none can.
    """
    return CachingReader(progress).read(project, paths)


class CachingReader:
    """Remembers what it read last, and reads a recording again only if it or the way to read it has changed.

    While nothing has, it gives the very same :class:`Recording` again.

    Args:
        progress: Whether to show the progress of a long reading on a terminal.
    """

    def __init__(self, progress: bool = False) -> None:
        self._progress = progress
        self._parts: dict[CacheKey, Recording] = {}
        self._warnings: list[str] = []
        self._whole = Recording(())

    def read(self, project: Project, paths: Paths) -> Recording:
        """Do what :func:`read_recordings` does."""
        named = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
        return self.read_sources(project, find_recordings(named), required=named)

    def read_sources(self, project: Project, sources: Sequence[Path], required: Sequence[Path] = ()) -> Recording:
        """Read single bags and tables. Tables that each hold some of the signals are joined.

        Args:
            project: Says which signals to read, and how.
            sources: As :func:`find_recordings` lists them.
            required: Those that must be readable. The others are left out, with a warning, if they are not.

        Returns:
            The episodes of all, in the order of the sources.

        Raises:
            DataError: If a required source cannot be read, or none can.
        """
        reading = SourceReading(project, self._parts, required, self._progress)
        reading.read(sources)
        parts = _in_order_of(sources, reading.parts)
        warnings = [f"Left out {source}: {reason}" for source, reason in reading.left_out.items()]
        is_unchanged = list(parts) == list(self._parts) and warnings == self._warnings
        self._parts = parts
        self._warnings = warnings
        if not parts:
            raise DataError(reading.failure or "No recordings were given.")
        if not is_unchanged:
            self._whole = _combined(project, list(parts.values()), warnings)
        return self._whole


def _in_order_of(sources: Sequence[Path], parts: dict[CacheKey, Recording]) -> dict[CacheKey, Recording]:
    """Sort recordings by where the first of their files stands among the sources."""
    index_of = {str(source): index for index, source in enumerate(sources)}

    def first_index(key: CacheKey) -> int:
        return min(index_of[source] for source in parts[key].sources)

    return {key: parts[key] for key in sorted(parts, key=first_index)}


def _combined(project: Project, parts: list[Recording], warnings: list[str]) -> Recording:
    whole = concatenated(parts)
    return replace(
        whole,
        episodes=tuple(unwrapped(episode, project) for episode in whole.episodes),
        warnings=(*whole.warnings, *warnings, *_namespace_warnings(parts)),
    )


def _namespace_warnings(parts: list[Recording]) -> list[str]:
    """A warning if the bags differ in their namespaces. One robot's topics may well lie in several."""
    sources: dict[tuple[str, ...], list[str]] = {}
    for part in parts:
        if part.namespaces:
            sources.setdefault(part.namespaces, []).extend(part.sources)
    if len(sources) < 2:
        return []
    groups = []
    for namespaces, (first, *others) in sources.items():
        more = f" and {len(others)} more" if others else ""
        groups.append(f"{' and '.join(namespaces)} in {first}{more}")
    return [
        f"The bags come from different namespaces: {'; '.join(groups)}. One model is fitted to them all. "
        "If they are of different robots, give each robot a folder of its own."
    ]
