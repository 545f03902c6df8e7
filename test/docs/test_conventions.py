"""The code keeps the rules of docs/contributing.md that ruff cannot check."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "dust_ros"
MODULES = sorted(PACKAGE.rglob("[!_]*.py"))


def test_imports_go_down_the_table_of_the_architecture():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/contributing.md").read_text(), re.MULTILINE)
    order = re.findall(r"`(\w+)`", " ".join(rows))
    for file in MODULES:
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        text = file.read_text()
        assert set(re.findall(r"(?:from|import) dust_ros\.(\w+)", text)) <= set(order[order.index(layer) :]), file
        assert layer == "nodes" or not re.search(r"(from|import) rclpy", text), file


def test_no_two_modules_have_one_name():
    assert [name for name, count in Counter(file.name for file in MODULES).items() if count > 1] == []


def is_packed(node):
    """``a, b = x, y``, unless it is a swap."""
    if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple)):
        return False
    if not isinstance(node.value, ast.Tuple):
        return False
    return set(map(ast.unparse, node.targets[0].elts)) != set(map(ast.unparse, node.value.elts))


def test_no_line_packs_several_assignments():
    files = [file for folder in ("dust_ros", "examples", "benchmarks") for file in (ROOT / folder).rglob("*.py")]
    nodes = ((file, node) for file in files for node in ast.walk(ast.parse(file.read_text())))
    assert [f"{file}:{node.lineno}" for file, node in nodes if is_packed(node)] == []
