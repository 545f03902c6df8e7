"""Which recordings a node offers for copying, and how a copy arrives."""

import os

import pytest

from dust_ros import DataError
from dust_ros.live.storage import Storage


@pytest.fixture
def storage(tmp_path):
    storage = Storage(tmp_path)
    (storage.recordings / "own").mkdir(parents=True)
    (storage.recordings / "own/own_0.db3").write_bytes(b"data")
    return storage


def test_a_bag_without_metadata_is_offered_only_once_it_has_stopped_growing(storage):
    assert storage.catalogue() == {}
    os.utime(storage.recordings / "own/own_0.db3", (0, 0))
    assert storage.catalogue() == {"own": {"own_0.db3": 4}}
    assert storage.piece("own", "own_0.db3", 4, 1) == b"ata"
    with pytest.raises(DataError, match="changed"):
        storage.piece("own", "own_0.db3", 3, 0)


def test_only_copies_are_replaced_and_a_broken_copy_leaves_nothing(storage):
    assert not storage.lacks("own", {"own_0.db3": 9})
    with storage.receiving("far", {"f": 1}) as folder:
        (folder / "f").write_bytes(b"1")
    assert not storage.lacks("far", {"f": 1})
    assert storage.lacks("far", {"f": 2})
    with pytest.raises(TimeoutError), storage.receiving("far", {"f": 2}):
        raise TimeoutError
    assert sorted(entry.name for entry in storage.recordings.iterdir()) == ["far", "own"]
    assert (storage.recordings / "far/f").read_bytes() == b"1"


@pytest.mark.parametrize("name", ["..", "../policies", "/own", ""])
def test_names_cannot_leave_the_folder(storage, name):
    with pytest.raises(DataError, match="not the name"):
        storage.piece(name, "own_0.db3", 4, 0)
    with pytest.raises(DataError, match="not the name"), storage.receiving("far", {name: 1}):
        pass
