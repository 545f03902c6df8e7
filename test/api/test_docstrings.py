"""Ruff asks for a docstring, and for a complete ``Args`` section where there is one. The public names must have one."""

import importlib
import inspect
import pkgutil
import re

import pytest

import dust_ros
import dust_ros.paper
import dust_ros.report


def public_names():
    for package in (dust_ros, dust_ros.report):
        yield from (getattr(package, name) for name in package.__all__)
    for found in pkgutil.iter_modules(dust_ros.paper.__path__, "dust_ros.paper."):
        for name, member in vars(importlib.import_module(found.name)).items():
            if not name.startswith("_") and getattr(member, "__module__", None) == found.name:
                yield member


def public_callables():
    for named in public_names():
        yield named
        if inspect.isclass(named):
            members = (getattr(named, name, None) for name in vars(named) if not name.startswith("_"))
            yield from (member for member in members if inspect.isfunction(member) or inspect.ismethod(member))


@pytest.mark.parametrize("named", list(public_callables()), ids=lambda named: named.__qualname__)
def test_a_public_name_describes_its_arguments_and_its_result(named):
    text = inspect.getdoc(named)
    assert text
    if inspect.isclass(named) and "__init__" not in vars(named):
        return

    signature = inspect.signature(named)
    arguments = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    assert arguments <= set(re.findall(r"^    \**(\w+):", text, re.MULTILINE))
    if not inspect.isclass(named) and signature.return_annotation is not None and arguments:
        assert re.search(r"^(Returns|Yields):", text, re.MULTILINE)
