"""``dust-ros reproduce``."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dust_ros.cli import warn
from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.reproduce import results, trials


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for tables and figures")
    parser.add_argument("--trials", type=int, default=40, help="recordings for each table (default: 40)")


def run(arguments: argparse.Namespace) -> None:
    count = arguments.trials
    if count < 1:
        raise InputError("--trials must be at least 1.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # the workers fill the cores between them
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    try:
        estimators = pool.submit(trials.estimator_errors, count)
        loops = [pool.submit(trials.closed_loop, seed) for seed in range(count // 8 + 1)]
        experiments = (trials.noise_error, trials.least_boxes, trials.feasible_spreads, trials.spread_met)
        jobs = [[pool.submit(experiment, seed) for seed in range(count)] for experiment in experiments]
        everything: list = [estimators, *loops, *(job for group in jobs for job in group)]
        for job in tqdm(as_completed(everything), "Trials", len(everything), mininterval=2):
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    errors, boxes, spreads, met = (np.array([job.result() for job in group]) for group in jobs)
    text = results.tables(errors, boxes, spreads, met, estimators.result())
    write_atomically(arguments.out / "tables.md", text)
    results.figures(arguments.out, [loop.result() for loop in loops], spreads, estimators.result())
    if "network" not in estimators.result():
        warn("The network estimator was left out, since it needs the neural extra.")
    print(f"{text}\nWrote the tables and figures to {arguments.out}.")
