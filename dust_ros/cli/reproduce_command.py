"""``dust-ros reproduce``: regenerates the paper's tables and figures."""

import argparse
from pathlib import Path

from dust_ros.cli import warn
from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.reproduce.results import tables, write_figures
from dust_ros.reproduce.study import run_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for tables and figures")
    parser.add_argument("--trials", type=int, default=40, help="recordings for each table (default: 40)")


def run(arguments: argparse.Namespace) -> None:
    """Run the study, write its tables and figures, and print the tables."""
    if arguments.trials < 1:
        raise InputError("--trials must be at least 1.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    study = run_study(arguments.trials)
    text = tables(study)
    write_atomically(arguments.out / "tables.md", text)
    write_figures(study, arguments.out)
    if "network" not in study.estimator_errors:
        warn("The network estimator was left out, since it needs the neural extra.")
    print(f"{text}\nWrote the tables and figures to {arguments.out}.")
