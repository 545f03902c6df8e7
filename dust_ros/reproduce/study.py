"""Runs all trials of the study, in as many processes as there are cores."""

import multiprocessing
import os
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.reproduce import trials

TRIALS_PER_CLOSED_LOOP = 8
"""The closed loops are only drawn, and a few fill a figure. So they run for one recording in so many."""
PROGRESS_SECONDS = 2
"""The progress bar is redrawn no more often, which keeps a log of it short."""


@dataclass(frozen=True, eq=False)
class Study:
    """What the functions of the same names in ``trials`` gave. The arrays have a trial in each row.

    Attributes:
        noise_errors: For Table 1.
        least_boxes: For Table 2.
        final_covariances: For Table 3.
        spread_met: For the table of the designs on the true plant.
        closed_loops: For the figures of the designs, from the first few recordings.
        estimator_errors: For the comparison of the noise estimators, by estimator.
    """

    noise_errors: Array
    least_boxes: Array
    final_covariances: Array
    spread_met: Array
    closed_loops: list[dict[str, trials.TrueMoments]]
    estimator_errors: dict[str, Array]


def run_study(count: int) -> Study:
    """Run every experiment, with a progress bar on standard error.

    Args:
        count: How many recordings each table is made from. Their seeds count from 0.

    Returns:
        The results.
    """
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # the workers fill the cores between them
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    try:
        estimators = pool.submit(trials.estimator_errors, count)  # first, since it trains a network
        loops = [pool.submit(trials.closed_loops, seed) for seed in range(count // TRIALS_PER_CLOSED_LOOP + 1)]
        errors = [pool.submit(trials.noise_errors, seed) for seed in range(count)]
        boxes = [pool.submit(trials.least_boxes, seed) for seed in range(count)]
        finals = [pool.submit(trials.final_covariances, seed) for seed in range(count)]
        met = [pool.submit(trials.spread_met, seed) for seed in range(count)]
        jobs: list[Future[Any]] = [estimators, *loops, *errors, *boxes, *finals, *met]
        for job in tqdm(as_completed(jobs), "Trials", len(jobs), mininterval=PROGRESS_SECONDS):
            job.result()  # a job that failed ends the study at once
    finally:
        pool.shutdown(cancel_futures=True)
    return Study(
        noise_errors=_stacked(errors),
        least_boxes=_stacked(boxes),
        final_covariances=_stacked(finals),
        spread_met=_stacked(met),
        closed_loops=[job.result() for job in loops],
        estimator_errors=estimators.result(),
    )


def _stacked(jobs: list[Future[Array]]) -> Array:
    return np.array([job.result() for job in jobs])
