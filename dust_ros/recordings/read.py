"""Finds the bags and tables under the paths that a user gives, and reads them for a project."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.align import align, unwrapped
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.storage import SUFFIXES
from dust_ros.recordings.tables import read_table
from dust_ros.recordings.traces import Traces

Paths: TypeAlias = str | Path | Iterable[str | Path]
_TABLES = (".csv", ".tsv", ".txt", ".dat")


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
        self._failures: list[str] = []
        self._whole = Recording(())

    def read(self, project: Project, paths: Paths) -> Recording:
        named = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
        return self.read_sources(project, find_recordings(named), named)

    def read_sources(self, project: Project, sources: Sequence[Path], required: Sequence[Path] = ()) -> Recording:
        """Read single bags and tables. Those that cannot be read and are not ``required`` are left out."""
        parts, failures = dict[object, Recording](), []
        way = project.period, project.signals, project.recording, project.state_timeout
        for source in sources:
            try:
                key = source, _stamp(source), way
                parts[key] = self._known.get(key) or align(self._traces(project, source), project, str(source))
            except InputError as error:
                failures.append(f"{source}: {error}")
                if source in required:
                    raise DataError(failures[-1]) from None
        unchanged = list(parts) == list(self._known) and failures == self._failures
        self._known = parts
        self._failures = failures
        if not parts:
            raise DataError(failures[-1] if failures else "No recordings were given.")
        if not unchanged:
            self._whole = _joined(project, list(parts.values()), [f"Left out {failure}" for failure in failures])
        return self._whole

    def _traces(self, project: Project, source: Path) -> Traces:
        if not is_bag(source):
            return read_table(source, project, self._progress)
        from dust_ros.recordings.topics import read_bag  # rosbags is slow to import

        return read_bag(source, project, self._progress)


def _stamp(source: Path) -> object:
    try:
        files = sorted(source.iterdir()) if source.is_dir() else [source]
        return tuple((file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files)
    except OSError:  # a journal that came and went, or a fault that reading will name
        return object()


def _joined(project: Project, parts: list[Recording], warnings: list[str]) -> Recording:
    return Recording(
        tuple(unwrapped(episode, project) for part in parts for episode in part.episodes),
        tuple(source for part in parts for source in part.sources),
        tuple(note for part in parts for note in part.notes),
        (*(warning for part in parts for warning in part.warnings), *warnings, *_namespace_warnings(parts)),
        tuple(run for part in parts for run in part.runs),
        tuple(spike for part in parts for spike in part.command_spikes),
        math.prod(part.ends for part in parts),
        tuple(sorted({namespace for part in parts for namespace in part.namespaces})),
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
            raise DataError(f"{path} holds no recordings: no bags, and no tables ({', '.join(_TABLES)}).")
        found |= {source.resolve(): source for source in here}
    if not found:
        raise DataError("No recordings were given.")
    return [source for real, source in found.items() if not (is_bag(source) and real.parent in found)]


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name.endswith(SUFFIXES)


def _walk(folder: Path) -> Iterator[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    stems = {entry.name.rpartition("_")[0] for entry in entries if entry.name.endswith(SUFFIXES[:-1])}
    whole = (folder / "metadata.yaml").exists() or (len(stems) == 1 and "" not in stems)
    if whole:
        yield folder
    for entry in entries:
        if entry.is_dir():
            yield from (() if entry.resolve() in (folder.resolve(), *folder.resolve().parents) else _walk(entry))
        elif not whole and (entry.name.endswith(SUFFIXES) or entry.suffix.lower() in _TABLES):
            yield entry
