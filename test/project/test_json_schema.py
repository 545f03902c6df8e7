"""The JSON Schema agrees with the loader, by an independent validator."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft7Validator
from support.recordings import write_base_bag

from dust_ros import InputError, Project, load_project
from dust_ros.cli import main
from dust_ros.project.schema import Nested, keys_of
from dust_ros.project.settings import project_schema

ROOT = Path(__file__).resolve().parents[2]
FILES = [*ROOT.glob("config/*.yaml"), *ROOT.glob("examples/*.yaml"), ROOT / "dust_ros/demo/project.yaml"]
VALIDATOR = Draft7Validator(project_schema())
BASE = load_project(ROOT / "config/follow-cmd-vel.yaml").updated(
    {"task.waypoints": [{"step": 2, "mean": 0, "std": 1}], "task.half_planes": [{"normal": 1, "bound": 9}]}
)


def paths(section=Project, prefix=""):
    """The dotted path of every key, through the first entry of each list of sections."""
    for field in keys_of(section):
        yield prefix + field.name
        read = field.metadata["read"]
        if isinstance(read, Nested):
            first_entry = "0." if read.many else ""
            yield from paths(read.cls, f"{prefix}{field.name}.{first_entry}")


def changed(path, value):
    """The base project's settings with one value replaced, which need not be valid."""
    document = BASE.to_dict()
    node = document
    *parents, last = (int(part) if part.isdecimal() else part for part in path.split("."))
    for part in parents:
        node = node[part] if isinstance(part, int) else node.setdefault(part, {})
    node[last] = value
    return document


def loads(document):
    try:
        return bool(Project.from_dict(document))
    except InputError:
        return False


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_our_own_files_are_valid(file):
    Draft7Validator.check_schema(project_schema())
    VALIDATOR.validate(yaml.safe_load(file.read_text()))


SCALARS = st.sampled_from(
    [None, True, 0, 1, -1, 2, 0.05, 1.5, 7000, "1e-2", "auto", "None", "speed", "x", "PRBS", "yes"]
)


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.sampled_from(list(paths())), st.recursive(SCALARS, lambda own: st.lists(own, max_size=2), max_leaves=4))
def test_the_schema_never_rejects_what_the_loader_takes(path, value):
    document = changed(path, value)
    assert VALIDATOR.is_valid(document) or not loads(document)


@pytest.mark.parametrize("path", list(paths()))
def test_both_reject_a_wrong_kind_of_value_for_every_key(path):
    for document in (changed(path, [{"unknown": []}]), changed(f"{path}x", 1)):
        assert not VALIDATOR.is_valid(document)
        assert not loads(document)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("period", None),
        ("period", -1),
        ("period", "fast"),
        ("task.horizon", 1.5),
        ("design.method", "best"),
        ("states", []),
    ],
)
def test_both_reject_a_value_out_of_range(path, value):
    assert not VALIDATOR.is_valid(changed(path, value))
    assert not loads(changed(path, value))


def test_the_command_prints_it_and_a_draft_points_to_it(tmp_path, capsys):
    assert main(["schema"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["properties"]["period"]["description"] == "Seconds between control steps."

    write_base_bag(tmp_path / "bag")
    draft = tmp_path / "project.yaml"
    assert main(["init", str(tmp_path / "bag"), "--out", str(draft)]) == 0
    name = draft.read_text().splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert json.loads((tmp_path / name).read_text()) == printed
    VALIDATOR.validate(yaml.safe_load(draft.read_text()))

    assert main(["schema", "--out", str(tmp_path / name)]) == 0
    text = draft.read_text()
    assert main(["schema", "--out", str(draft)]) == 2
    assert draft.read_text() == text
