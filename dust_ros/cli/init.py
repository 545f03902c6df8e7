"""``dust-ros init``."""

import argparse
from pathlib import Path

from dust_ros.cli import warn
from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.recordings.draft import draft_project
from dust_ros.recordings.read import find_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="a bag, a table or a folder of them")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a new project file (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out and arguments.out.is_file() and arguments.out.stat().st_size:
        raise InputError(f"{arguments.out} already exists, and a draft never replaces a project file.")
    first, *others = find_recordings(arguments.data)
    draft = draft_project(first)
    if others:
        warn(f"The draft is from {first} alone, the first of {len(others) + 1} recordings.")
    if arguments.out:
        write_atomically(arguments.out, draft)
    print(draft, end="")
