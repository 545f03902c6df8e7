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
"""The tight tasks have this share of the modest ones' spreads and tolerances."""


def outcome(plant: Plant, seed: int, tighten: float = 1.0) -> Outcome | None:
    """What the policy from one recording does; None if it is not certified."""
    project = plant.project(tighten)
    try:
        policy = design(project, plant.record(seed), advice=False)
    except DustError:
        return None
    return true_outcome(plant, project, policy) if policy.certificate.certified else None


def rows() -> Iterator[tuple[str, ...]]:
    yield _row("Modest", 1.0)
    yield _row(f"{TIGHT} times those", TIGHT)


def _row(title: str, tighten: float) -> tuple[str, ...]:
    results = [(plant.name, outcome(plant, seed, tighten)) for plant in PLANTS for seed in SEEDS]
    certified = [(name, result) for name, result in results if result]
    refused = [name for name, result in results if not result]
    cells = [title, str(len(results)), _count_with_names(len(certified), refused, prefix="not ")]
    for ratio in ("task", "stated", "on_the_way", "holding"):
        failing = [name for name, result in certified if getattr(result, ratio) > 1]
        cells.append(_count_with_names(len(failing), failing))
    quartiles = np.quantile([1 / result.stated for _, result in certified], [0.25, 0.5, 0.75])
    return *cells, ", ".join(f"{value:.2f}" for value in quartiles)


def _count_with_names(count: int, names: list[str], prefix: str = "") -> str:
    """Such as "71 (not knocks; drag)", with each name once."""
    if not names:
        return str(count)
    return f"{count} ({prefix}{'; '.join(dict.fromkeys(names))})"
