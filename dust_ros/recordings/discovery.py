"""Finds the bags and tables under the paths that a user gives. Each of those is called a source."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.recordings.storage_files import ROS2_SUFFIXES, SUFFIXES
from dust_ros.recordings.tables import formats
from dust_ros.recordings.tables.loaders.parquet import LEROBOT_INFO


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """List the sources under some paths.

    Args:
        paths: Bags, tables, and folders that hold them at any depth. A bag's ``metadata.yaml`` stands for the bag.

    Returns:
        Each bag and table once, in the order given and by name within a folder.

    Raises:
        DataError: If there is no path, or one does not exist or holds no recording.
    """
    found: dict[Path, Path] = {}  # by the resolved path
    for path in paths:
        found |= {source.resolve(): source for source in _sources_at(path)}
    if not found:
        raise DataError("No recordings were given.")
    # A storage file is no source of its own if its bag is one.
    return [source for resolved, source in found.items() if not (is_bag(source) and resolved.parent in found)]


def is_bag(path: Path) -> bool:
    """Tell a bag from a table.

    Args:
        path: One that :func:`find_recordings` gives.

    Returns:
        Whether it is a bag's folder or storage file.
    """
    return path.is_dir() or path.name.endswith(SUFFIXES)


def _sources_at(path: Path) -> list[Path]:
    if not path.exists():
        raise DataError(f"{path} does not exist.")
    if not path.is_dir():
        return [path.parent if path.name == "metadata.yaml" else path]
    sources = list(_walk(path))
    if not sources:
        raise DataError(f"{path} holds no recordings: no bags, and no tables ({', '.join(formats.SUFFIXES)}).")
    return sources


def _walk(folder: Path) -> Iterator[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if (folder / LEROBOT_INFO).is_file():  # its other tables describe the episodes and the tasks
        entries = [entry for entry in entries if entry.name != LEROBOT_INFO.parent.name]
    is_one_bag = _is_bag_folder(folder, entries)
    if is_one_bag:
        yield folder
    for entry in entries:
        if entry.is_dir():
            links_back = folder.resolve().is_relative_to(entry.resolve())
            if not links_back:
                yield from _walk(entry)
        elif not is_one_bag and (entry.name.endswith(SUFFIXES) or formats.is_table(entry)):
            yield entry


def _is_bag_folder(folder: Path, entries: list[Path]) -> bool:
    """Whether a folder has metadata, or storage files that are all parts of one bag, as ``run_0`` and ``run_1`` are."""
    stems = {entry.name.rpartition("_")[0] for entry in entries if entry.name.endswith(ROS2_SUFFIXES)}
    return (folder / "metadata.yaml").exists() or (len(stems) == 1 and "" not in stems)
