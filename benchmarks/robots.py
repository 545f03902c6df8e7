"""Designs for robots with ordinary traits, and runs each certified policy on the true robot."""

from collections.abc import Iterator

import numpy as np

from benchmarks.plants import Outcome, Plant, true_outcome
from benchmarks.traits import PLANTS
from dust_ros import DustError, design

COLUMNS = (
    "Targets",
    "Designs",
    "Certified",
    "Miss the task",
    "Break a bound at the horizon",
    "At any step",
    "While holding",
    "Bound over truth (quartiles)",
)
SEEDS = range(3)
TIGHT = 0.35


def outcome(plant: Plant, seed: int, tighten: float = 1.0) -> Outcome | None:
    """What the policy from one recording does; None if it is not certified."""
    project = plant.project(tighten)
    try:
        policy = design(project, plant.record(seed), advice=False)
    except DustError:
        return None
    return true_outcome(plant, project, policy) if policy.certificate.certified else None


def rows() -> Iterator[tuple[str, ...]]:
    for name, tighten in (("Modest", 1.0), (f"{TIGHT} times those", TIGHT)):
        results = [(plant.name, outcome(plant, seed, tighten)) for plant in PLANTS for seed in SEEDS]
        certified = [(plant, result) for plant, result in results if result]
        cells = [_counted([plant for plant, result in results if not result], len(certified), "not ")]
        for ratio in ("task", "stated", "on_the_way", "holding"):
            failing = [plant for plant, result in certified if getattr(result, ratio) > 1]
            cells.append(_counted(failing, len(failing)))
        quartiles = np.quantile([1 / result.stated for _, result in certified], [0.25, 0.5, 0.75])
        yield name, str(len(results)), *cells, ", ".join(f"{value:.2f}" for value in quartiles)


def _counted(names: list[str], count: int, prefix: str = "") -> str:
    return f"{count} ({prefix}{'; '.join(dict.fromkeys(names))})" if names else str(count)
