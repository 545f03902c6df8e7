"""A program written against the names and arguments of release 0.1.0 still runs.

Each line of the list is a name that the docs of that release gave, or a member of such a class, with its arguments.
"""

import ast
import dataclasses
import inspect
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from support.plants import PAPER, project, record

import dust_ros

RELEASED = (Path(__file__).parent / "released-0.1.0.txt").read_text().splitlines()


def released_arguments(line):
    return ast.parse(f"def f{line[line.index('(') :]}: ...").body[0].args


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.split("(")[0])
def test_a_released_name_takes_its_released_arguments(line):
    named = pkgutil.resolve_name(line.split("(")[0])
    if "(" not in line:
        assert not inspect.isfunction(named)
        return
    if inspect.isclass(named) and issubclass(named, Exception):
        assert str(named("a message")) == "a message"
        return

    released = released_arguments(line)
    aliases = getattr(named, "keyword_aliases", {})
    positional = [aliases.get(argument.arg, argument.arg) for argument in released.args]
    keywords = [aliases.get(argument.arg, argument.arg) for argument in released.kwonlyargs]
    required = positional[: len(positional) - len(released.defaults)]
    required += [name for name, default in zip(keywords, released.kw_defaults, strict=True) if default is None]

    signature = inspect.signature(named)
    by_position = signature.bind(*positional, **{name: name for name in keywords})
    assert by_position.arguments == {name: name for name in positional + keywords}
    signature.bind(**dict.fromkeys(required))
    if dataclasses.is_dataclass(named):
        assert set(positional) <= {field.name for field in dataclasses.fields(named)}


def test_the_released_names_of_an_estimate_mean_what_they_did():
    episode = record(PAPER, np.random.default_rng(0), 300)
    episode.states[100, 0] = 1e4
    fitted = dust_ros.estimate(project(2, 2), episode)

    assert [sample.row for sample in fitted.wild] == [100]
    assert dataclasses.replace(fitted, wild=()).outliers == ()
    assert np.allclose(fitted.plants(0.1, repeats=4).weight, fitted.plants(0.1).weight / 2)
