"""``dust-ros export``: writes a policy as a C header and source."""

import argparse
from pathlib import Path

from dust_ros.cli import refuse_overwriting, warn
from dust_ros.errors import InputError
from dust_ros.export.eligibility import export_verdict
from dust_ros.export.sources import c_sources
from dust_ros.export.templates import DEFAULT_PREFIX
from dust_ros.files import write_atomically
from dust_ros.live.outcome_log import stored_track_record
from dust_ros.policy import load_policy
from dust_ros.project import load_project


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("project", type=Path, metavar="PROJECT", help="the project file")
    parser.add_argument("--policy", type=Path, required=True, help="the policy file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the header and source")
    parser.add_argument(
        "--prefix", default=DEFAULT_PREFIX, help="begins the names of the files and all in them; default: %(default)s"
    )


def run(arguments: argparse.Namespace) -> None:
    """Write both files, or neither if the policy or a path is refused."""
    project = load_project(arguments.project)
    policy = load_policy(arguments.policy)
    verdict = export_verdict(project, policy, stored_track_record(arguments.policy, policy))
    sources = c_sources(project, policy, verdict, arguments.prefix)
    files = {arguments.out / name: text for name, text in sources.items()}

    if arguments.out.exists() and not arguments.out.is_dir():
        raise InputError(f"--out {arguments.out} is a file. Give a folder for the header and the source.")
    for path in files:  # all before any is written, so that a refusal leaves the old pair whole
        refuse_overwriting(path, arguments.project, arguments.policy)
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Choose another --out or --prefix.")
    for path, text in files.items():
        write_atomically(path, text)

    for warning in verdict.warnings:
        warn(warning)
    print(f"Wrote {' and '.join(map(str, files))}.")
