"""``dust-ros schema``: prints the project file's JSON Schema, for editors."""

import argparse
import json
from pathlib import Path

from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.project.settings import project_schema

SCHEMA_FILE = "project.schema.json"
MODELINE = f"# yaml-language-server: $schema={SCHEMA_FILE}"
"""The comment by which an editor finds the schema beside a project file."""
TITLE_WITHIN_BYTES = 200
"""A copy of the schema has its title this near the start, so no more of a file is read to recognise one."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--out", type=Path, metavar="FILE", help="the file to write (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    """Print or write the schema."""
    if arguments.out is None:
        print(_schema_text(), end="")
    elif not write_schema(arguments.out):
        raise InputError(f"{arguments.out} already exists and is not this schema, so it is left as it is.")


def write_schema(path: Path) -> bool:
    """Write the schema, unless that would replace any file but an older copy of it. Return whether it did."""
    title = json.dumps(project_schema()["title"]).encode()
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if b'"title": ' + title not in file.read(TITLE_WITHIN_BYTES):
                return False
    write_atomically(path, _schema_text())
    return True


def _schema_text() -> str:
    return json.dumps(project_schema(), indent=1) + "\n"
