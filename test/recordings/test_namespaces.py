"""Bags whose relative topics lie in different namespaces may be of different robots."""

import pytest
from support.recordings import PROJECT, VECTOR, messages, table

from dust_ros import read_recordings
from dust_ros.recordings.read import CachingReader
from dust_ros.recordings.writer import BagWriter


def write_under(path, states, inputs=None):
    """A bag with its topics in namespaces."""
    namespaces = {"/states": states, "/inputs": states if inputs is None else inputs}
    with BagWriter(path) as bag:
        for topic, time, data in messages():
            bag.write(namespaces[topic] + topic, VECTOR, data, time)


RELATIVE = PROJECT.updated({f"{kind}.{index}.topic": kind for kind in ("states", "inputs") for index in (0, 1)})


@pytest.mark.parametrize(("other", "shown"), [("/right", "/right"), ("/fleet/left", "/fleet/left"), ("", "/")])
def test_bags_from_different_namespaces_get_a_warning(tmp_path, other, shown):
    for name, namespace in {"a": "/left", "b": other, "c": "/left"}.items():
        write_under(tmp_path / name, namespace)
    reader = CachingReader()
    (warning,) = reader.read(RELATIVE, tmp_path).warnings
    assert f"namespaces: /left in {tmp_path / 'a'} and 1 more; {shown} in {tmp_path / 'b'}." in warning
    assert reader.read(RELATIVE, [tmp_path / "a", tmp_path / "c"]).warnings == ()


def test_one_robot_with_topics_in_two_namespaces_and_a_table_gets_no_warning(tmp_path):
    for name in "ab":
        write_under(tmp_path / name, "/base/driver", "/base")
    (tmp_path / "c.csv").write_text(table())
    recording = read_recordings(RELATIVE, tmp_path)
    assert len(recording.sources) == 3
    assert recording.namespaces == ("/base", "/base/driver")
    assert recording.warnings == ()
