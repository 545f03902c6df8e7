"""How often the bounds of a tracking certificate hold on the true robot."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.following import tracking_project, true_tracking
from benchmarks.traits import PLANTS
from dust_ros import DustError, design, estimate

COLUMNS = (
    "Set points",
    "Designs",
    "Certified",
    "Not settled in time",
    "Lag exceeded",
    "A load's bounds exceeded",
    "Stopped by the guard",
    "Truth over the stated lag, and deviation (medians)",
    "Seconds a design (median)",
)
SEEDS = range(2)
STEERABLE = [plant for plant in PLANTS if plant.name != "wheeled base"]
"""No stationary law holds the pose of a wheeled base."""


def rows() -> Iterator[tuple[str, ...]]:
    estimates = [(plant, estimate(plant.project(), plant.record(seed))) for plant in STEERABLE for seed in SEEDS]
    for name, with_rate in (("With a rate", True), ("Steps", False)):
        truths = []
        seconds = []
        for plant, fitted in estimates:
            project = tracking_project(plant, with_rate=with_rate)
            began = time.perf_counter()
            try:
                policy = design(project, fitted, advice=False)
            except DustError:
                continue
            seconds.append(time.perf_counter() - began)
            if policy.certificate.certified:
                truths.append(true_tracking(plant, project, policy))
        counts = (
            len(estimates),
            len(truths),
            sum(truth.settled > 1 for truth in truths),
            sum(truth.lag > 1 for truth in truths),
            sum(max(truth.deviation, truth.recovered) > 1 for truth in truths),
            sum(truth.false_alarms > 0 for truth in truths),
        )
        lag, deviation = np.median([(truth.lag, truth.deviation) for truth in truths], axis=0)
        yield name, *map(str, counts), f"{lag:.2f}, {deviation:.2f}", f"{np.median(seconds):.2g}"
