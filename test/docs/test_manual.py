"""The manual's examples run, and its reference is the code's. Run this file to rewrite the reference."""

import math
import re
import shlex
from dataclasses import MISSING
from pathlib import Path

import pytest

import dust_ros
from dust_ros import Project, report
from dust_ros.cli import main
from dust_ros.project import parse_project
from dust_ros.project.schema import Nested, keys_of

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "docs/project-file.md"
HEADING = "## All keys\n\n| Key | Default | Meaning |\n| --- | --- | --- |\n"


def reference(section=Project, prefix=""):
    rows = []
    for field in keys_of(section):
        default = field.default
        read = field.metadata["read"]
        shown = (
            f"`{default}`".lower() if isinstance(default, str | int | float) and default not in ("", math.inf) else ""
        )
        rows.append(
            f"| `{prefix}{field.name}` | {'required' if default is MISSING else shown} | {field.metadata['doc']} |\n"
        )
        if isinstance(read, Nested):
            rows.append(reference(read.cls, f"{prefix}{field.name}{'[]' * read.many}."))
    return "".join(rows)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_is_the_code():
    assert REFERENCE.read_text().split(HEADING)[1] == reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})  # noqa: S102
    assert not re.search(r"^[A-Z_]+$", text, re.MULTILINE), "a placeholder is left"
    for source in re.findall(r"```yaml\n(period:.*?)```", text, re.DOTALL):
        parse_project(source)
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        assert not anchor or anchor in anchors(linked), f"{path}#{anchor}"


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "docs/recordings.md"], ids=lambda page: page.name)
def test_the_commands_take_a_bag_to_a_certificate(page, tmp_path, monkeypatch):
    """The tutorial's project file stands in for the reader's editing of the draft."""
    from support.recordings import write_base_bag  # not on the path when this file is run to rewrite the reference

    monkeypatch.chdir(tmp_path)
    (edited,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/recordings.md").read_text(), re.DOTALL)
    write_base_bag(tmp_path / "my_bag")
    for line in re.findall(r"^dust-ros (.*)", page.read_text(), re.MULTILINE):
        assert main(shlex.split(line, comments=True)) == 0, line
        if line.startswith("init"):
            assert "twist.twist.linear.x" in (tmp_path / "project.yaml").read_text()
            (tmp_path / "project.yaml").write_text(edited)
    assert dust_ros.load_policy("policy.json").certificate.certified


def test_the_public_names_are_those_of_the_manual():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(table))) == sorted([*dust_ros.__all__, *report.__all__])


def test_each_message_of_the_troubleshooting_page_is_in_the_code():
    code = " ".join(file.read_text() for file in (ROOT / "dust_ros").rglob("*.py"))
    code = re.sub(r'"\s+f?"', "", code)
    cells = re.findall(r"^\| (.*?) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert [m for cell in cells if cell not in ("Message", "---") for m in cell.split("; ") if m not in code] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []


if __name__ == "__main__":
    REFERENCE.write_text(REFERENCE.read_text().split(HEADING)[0] + HEADING + reference())
