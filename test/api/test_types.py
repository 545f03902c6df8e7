"""The public names load lazily, and a type checker still sees what they are."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dust_ros
import dust_ros.report

PACKAGE = Path(dust_ros.__file__).parent
PROGRAM = """\
import dust_ros as dust
from dust_ros import report
from dust_ros.paper import methods

project = dust.load_project("project.yaml")
recording = dust.read_recordings(project, ["my_bag"])
policy = dust.design(project, recording)
reveal_type(policy.certificate)
reveal_type(methods.robust(dust.make_problem(project, recording)))
reveal_type(report.plot_plan(project, policy))
dust.desing(project, recording)  # wrong
dust.design(recording, recording)  # wrong
policy.certificate.certifed  # wrong
report.plot_plans(project, policy)  # wrong
"""


def test_a_type_checker_is_given_the_same_objects_as_a_program():
    tree = ast.parse((PACKAGE / "__init__.py").read_text())
    (type_checking,) = (node for node in tree.body if isinstance(node, ast.If))
    declared = {}
    for statement in type_checking.body:
        module = importlib.import_module(statement.module)
        declared |= {alias.name: getattr(module, alias.name) for alias in statement.names}
    assert declared == {name: getattr(dust_ros, name) for name in dust_ros.__all__}
    with pytest.raises(AttributeError, match="desing"):
        _ = dust_ros.desing


def test_importing_the_package_loads_none_of_its_modules():
    script = "import sys, dust_ros; print([name for name in sys.modules if name.startswith(('dust_ros.', 'numpy'))])"
    result = subprocess.run([sys.executable, "-c", script], cwd=PACKAGE.parent, capture_output=True, text=True)
    assert result.stdout == "[]\n"


def test_mypy_sees_real_types_and_finds_a_user_s_mistakes(tmp_path):
    pytest.importorskip("mypy")
    every_name = [
        *(f"reveal_type(dust.{name})" for name in dust_ros.__all__),
        *(f"reveal_type(report.{name})" for name in dust_ros.report.__all__),
    ]
    (tmp_path / "program.py").write_text(PROGRAM + "\n".join(every_name))
    # As for an installed package, mypy is to report on the user's file alone.
    flags = ["--follow-imports=silent", "--ignore-missing-imports"]
    output = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "program.py"],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(PACKAGE.parent), "PYTHONPATH": ""},
        capture_output=True,
        text=True,
    ).stdout

    types = re.findall(r'Revealed type is "(.*)"', output)
    assert [name.rsplit(".")[-1] for name in types[:3]] == ["Certificate", "Solution", "Panels"], output
    assert len(types) == 3 + len(every_name)
    assert not {"Any", "object", "builtins.object"} & set(types)
    wrong = [number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")]
    assert [int(number) for number in re.findall(r"program.py:(\d+): error", output)] == wrong
