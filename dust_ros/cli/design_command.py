"""``dust-ros design``: a project and recordings in, a policy file out."""

import argparse
from pathlib import Path

from dust_ros.cli import add_project_and_data, refuse_overwriting, warn
from dust_ros.cli.stages import StageLine
from dust_ros.pipeline import design
from dust_ros.policy import save_policy
from dust_ros.project import load_project
from dust_ros.recordings.read import read_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_project_and_data(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="POLICY", help="the policy file to write")


def run(arguments: argparse.Namespace) -> None:
    """Design the policy, write it, and print its verdict."""
    project = load_project(arguments.project)
    recording = read_recordings(project, arguments.data, progress=True)
    refuse_overwriting(arguments.out, arguments.project, *arguments.data, *recording.sources)
    with StageLine() as stages:
        policy = design(project, recording, progress=stages.show)
        stages.show("writing the policy")
        save_policy(policy, arguments.out)

    for warning in policy.certificate.warnings:
        warn(warning)
    if not policy.certificate.certified:
        warn(f"The policy is not certified. {' '.join(policy.certificate.reasons)}")
    print(policy.summary(warnings=False))
    print(f"Wrote {arguments.out}.")
