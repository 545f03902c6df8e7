"""Finds the bags and tables under the paths that a user gives, and reads them for a project."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.align import align
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.storage import SUFFIXES
from dust_ros.recordings.tables import read_table

_TABLES = (".csv", ".tsv", ".txt", ".dat")


def read_recordings(project: Project, paths: str | Path | Iterable[str | Path], progress: bool = False) -> Recording:
    """Read and align any mix of bags, tables and folders of them.

    A recording that is named itself must be readable. One that is only found in a folder is left out with a
    warning if it is not, so long as another is.
    """
    parts, failures = [], []
    named = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    for source in find_recordings(named):
        try:
            if is_bag(source):
                from dust_ros.recordings.bags import read_bag  # rosbags is slow to import

                traces = read_bag(source, project.signals, progress)
            else:
                traces = read_table(source, project, progress)
            parts.append(align(traces, project, str(source)))
        except InputError as error:
            failures.append(f"{source}: {error}")
            if source in named:
                raise DataError(failures[-1]) from None
    if not parts:
        raise DataError(failures[-1])
    return Recording(
        tuple(episode for part in parts for episode in part.episodes),
        tuple(source for part in parts for source in part.sources),
        tuple(note for part in parts for note in part.notes),
        (
            *(warning for part in parts for warning in part.warnings),
            *(f"Left out {failure}" for failure in failures),
        ),
        tuple(run for part in parts for run in part.runs),
        tuple(spike for part in parts for spike in part.command_spikes),
    )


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
