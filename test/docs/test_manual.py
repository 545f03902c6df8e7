"""The manual's examples run, and its reference is the code's. Run this file to rewrite the reference."""

import re
from dataclasses import MISSING
from pathlib import Path

import pytest

from dust_ros import Project
from dust_ros.project import parse_project
from dust_ros.project.schema import Nested, keys_of

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE, HEADING = ROOT / "docs/project-file.md", "## All keys\n\n| Key | Default | Meaning |\n| --- | --- | --- |\n"


def reference(section=Project, prefix=""):
    rows = []
    for field in keys_of(section):
        default, read = field.default, field.metadata["read"]
        shown = f"`{default}`".lower() if isinstance(default, str | int | float) and default != "" else ""
        rows.append(
            f"| `{prefix}{field.name}` | {'required' if default is MISSING else shown} | {field.metadata['doc']} |\n"
        )
        if isinstance(read, Nested):
            rows.append(reference(read.cls, f"{prefix}{field.name}{'[]' * read.many}."))
    return "".join(rows)


def test_the_reference_is_the_code():
    assert REFERENCE.read_text().split(HEADING)[1] == reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})  # noqa: S102
    for source in re.findall(r"```yaml\n(period:.*?)```", text, re.DOTALL):
        parse_project(source)
    assert [link for link in re.findall(r"\]\(([\w./-]+)[)#]", text) if not (page.parent / link).exists()] == []


if __name__ == "__main__":
    REFERENCE.write_text(REFERENCE.read_text().split(HEADING)[0] + HEADING + reference())
