"""``dust-ros init``."""

import argparse
from pathlib import Path

from tqdm import tqdm

from dust_ros.cli.stages import QUIET_SECONDS
from dust_ros.drafting import draft_project
from dust_ros.errors import InputError
from dust_ros.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="a bag, a table or a folder of them")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a new project file (default: standard output)")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out and arguments.out.is_file() and arguments.out.stat().st_size:
        raise InputError(f"{arguments.out} already exists, and a draft never replaces a project file.")
    # A line of tqdm's, so that it shares the terminal with the readers' own bars.
    layout = "Drafting: {desc} ({elapsed})"
    with tqdm(bar_format=layout, delay=QUIET_SECONDS, mininterval=0, miniters=1, leave=False, disable=None) as line:

        def show(stage: str) -> None:
            line.set_description_str(stage, refresh=False)
            line.update()

        draft = draft_project(arguments.data, show)
    if arguments.out:
        write_atomically(arguments.out, draft)
    print(draft, end="")
