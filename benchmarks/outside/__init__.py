"""Robots that other people modelled: record a hand-tuned experiment, design, and judge the law on the simulator.

``arms`` and ``vehicles`` put the simulators behind a sensor, ``cases`` has the tasks, and ``judge`` scores a law.
"""

import itertools
import multiprocessing
import os
import sys
from collections.abc import Iterator

from benchmarks.outside.cases import CASES
from benchmarks.outside.judge import Score, trial

COLUMNS = ("Task", "Good", "Refused", "Bad", "Stated bound exceeded", "Fails with a delay", "Design", "Memory")
SEEDS = range(3)
"""Each task is designed from so many recordings."""
WORKERS = 2


def rows() -> Iterator[tuple[str, ...]]:
    everything = []
    # Each trial gets a process of its own, so that the peak of memory is its own too.
    with multiprocessing.get_context("spawn").Pool(WORKERS, initializer=silence, maxtasksperchild=1) as pool:
        results = pool.imap(_trial, itertools.product(CASES, SEEDS))
        for name in CASES:
            scores = list(itertools.islice(results, len(SEEDS)))
            everything += scores
            yield _row(f"`{name}`", scores)
    yield _row("All", everything)


def _trial(job: tuple[str, int]) -> Score:
    name, seed = job
    return trial(CASES[name], seed)


def silence() -> None:
    """Drop what the simulators print from their C code, or it would land in the table."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _row(title: str, scores: list[Score]) -> tuple[str, ...]:
    good = [score for score in scores if score.is_good]
    counts = (
        len(good),
        sum(not score.is_certified for score in scores),
        sum(score.is_bad for score in scores),
        sum(score.stated > 1 for score in good),
        sum(score.delayed > 1 for score in good),
    )
    seconds = max(score.seconds for score in scores)
    megabytes = max(score.megabytes for score in scores)
    return title, *map(str, counts), f"{seconds:.0f} s", f"{megabytes:.0f} MB"
