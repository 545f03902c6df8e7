"""Finds the bags and tables under the paths that a user gives, and reads them for a project."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings.align import unwrapped
from dust_ros.recordings.batch import Batch, concatenated, is_bag
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.storage_files import SUFFIXES
from dust_ros.recordings.tables import formats
from dust_ros.recordings.tables.loaders.parquet import LEROBOT_INFO

Paths: TypeAlias = str | Path | Iterable[str | Path]


def read_recordings(project: Project, paths: Paths, progress: bool = False) -> Recording:
    """Read and align any mix of bags, tables and folders of them.

    A recording that is named itself must be readable. One that is only found in a folder is left out with a
    warning if it is not, so long as another is.
    """
    return Reader(progress).read(project, paths)


class Reader:
    """Remembers what it read last, and reads a recording again only if it or the way to read it has changed.

    While nothing has, it gives the very same :class:`Recording` again.
    """

    def __init__(self, progress: bool = False) -> None:
        self._progress = progress
        self._known: dict[object, Recording] = {}
        self._warnings: list[str] = []
        self._whole = Recording(())

    def read(self, project: Project, paths: Paths) -> Recording:
        """As :func:`read_recordings`."""
        named = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
        return self.read_sources(project, find_recordings(named), named)

    def read_sources(self, project: Project, sources: Sequence[Path], required: Sequence[Path] = ()) -> Recording:
        """Read single bags and tables. Tables that each hold some of the signals are joined.

        Args:
            project: Says which signals to read, and how.
            sources: As :func:`find_recordings` lists them.
            required: Those that must be readable. The others are left out, with a warning, if they are not.

        Raises:
            DataError: A required source cannot be read, or none can.
        """
        batch = Batch(project, self._known, required, self._progress)
        batch.read(sources)
        place = {str(source): index for index, source in enumerate(sources)}
        parts = dict(sorted(batch.parts.items(), key=lambda item: min(map(place.__getitem__, item[1].sources))))
        warnings = [f"Left out {source}: {reason}" for source, reason in batch.left_out.items()]
        unchanged = list(parts) == list(self._known) and warnings == self._warnings
        self._known = parts
        self._warnings = warnings
        if not parts:
            raise DataError(batch.failure or "No recordings were given.")
        if not unchanged:
            self._whole = _joined(project, list(parts.values()), warnings)
        return self._whole


def _joined(project: Project, parts: list[Recording], warnings: list[str]) -> Recording:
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


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """Each bag and table once, in the order given and by name within a folder."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise DataError(f"{path} does not exist.")
        here = list(_walk(path)) if path.is_dir() else [path.parent if path.name == "metadata.yaml" else path]
        if not here:
            raise DataError(f"{path} holds no recordings: no bags, and no tables ({', '.join(formats.SUFFIXES)}).")
        found |= {source.resolve(): source for source in here}
    if not found:
        raise DataError("No recordings were given.")
    return [source for real, source in found.items() if not (is_bag(source) and real.parent in found)]


def _walk(folder: Path) -> Iterator[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if (folder / LEROBOT_INFO).is_file():  # its other tables describe the episodes and the tasks
        entries = [entry for entry in entries if entry.name != LEROBOT_INFO.parent.name]
    stems = {entry.name.rpartition("_")[0] for entry in entries if entry.name.endswith(SUFFIXES[:-1])}
    whole = (folder / "metadata.yaml").exists() or (len(stems) == 1 and "" not in stems)
    if whole:
        yield folder
    for entry in entries:
        if entry.is_dir():
            yield from (() if entry.resolve() in (folder.resolve(), *folder.resolve().parents) else _walk(entry))
        elif not whole and (entry.name.endswith(SUFFIXES) or formats.is_table(entry)):
            yield entry
