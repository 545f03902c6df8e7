"""``dust-ros init``: drafts a project file from a recording."""

import argparse
from pathlib import Path

from dust_ros.cli.schema_command import MODELINE, SCHEMA_FILE, write_schema
from dust_ros.cli.stages import StageLine
from dust_ros.drafting import draft_project
from dust_ros.errors import InputError
from dust_ros.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="a bag, a table or a folder of them")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a new project file (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    """Print the draft. With ``--out``, also write it, with the schema for editors beside it."""
    if arguments.out and arguments.out.is_file() and arguments.out.stat().st_size:
        raise InputError(f"{arguments.out} already exists, and a draft never replaces a project file.")
    with StageLine() as stages:
        draft = draft_project(arguments.data, stages.show)
    draft = f"{MODELINE}\n{draft}"
    if arguments.out:
        write_atomically(arguments.out, draft)
        if arguments.out.is_file():  # and not a pipe or a device
            write_schema(arguments.out.with_name(SCHEMA_FILE))
    print(draft, end="")
