"""How often a certificate is false, on linear plants whose targets bind. Outcomes are exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from dust_ros import DustError, Episode, LinearSystem, Policy, Project, design, propagate
from dust_ros.arrays import Array, excess, root, spread

COLUMNS = ("Recording", "Samples", "Tasks", "Certified", "With the proof", "False", "A stated bound false")
TRIALS = 200
RISK = 0.1
HORIZON = 12


@dataclass(frozen=True)
class Trial:
    """A plant, a task and a recording."""

    plant: LinearSystem
    project: Project
    data: Episode


class Tally(NamedTuple):
    """Of some trials: how many are certified, and of those how many are proven, miss the task, or break a bound."""

    certified: int
    proven: int
    false: int
    overstated: int


def trial(seed: int, samples: int, closed_loop: bool, room: float | None = None) -> Trial:
    """A random plant of 1 to 3 states. A closed loop has set points and a dither, and its plant may be unstable.

    The target's spread is ``room`` times that of a law which spends any effort on the true plant's last step, and no
    law does much better. By default ``room`` is drawn about the edge of what so many samples can certify, and a fifth
    of the tasks are impossible. The task puts no cost on the states, so the law uses all the spread that it may.
    """
    rng = np.random.default_rng([seed, samples, closed_loop])
    n = 1 + seed % 3
    m = int(rng.integers(max(n - 1, 1), n + 1))
    plant = _random_plant(rng, n, m, largest_pole=1.15 if closed_loop else 0.95)
    gain = _lqr_gain(plant) if closed_loop else np.zeros((m, n))
    set_points = np.repeat(rng.uniform(-1, 1, (samples, m)), 10, axis=0)[:samples]
    pushes = set_points + 0.5 * rng.normal(size=(samples, m))
    data = _record(plant, gain, pushes, rng)

    # The resting point under a push that the recording has seen.
    push = pushes.mean(axis=0) + rng.uniform(-0.3, 0.3, m)
    goal = np.linalg.solve(np.eye(n) - plant.A - plant.B @ gain, plant.B @ push + plant.offset)
    edge = 8 / np.sqrt(samples)  # about the share of extra spread that a certificate from so many samples needs
    if room is None:
        room = 1 + edge * rng.uniform(-0.25, 1)
    least = least_covariance(plant)
    task = {
        "horizon": HORIZON,
        "initial": {"mean": data.states.mean(axis=0), "covariance": 4 * least},
        "target": {"mean": goal, "covariance": room**2 * least, "tolerance": spread(least) * 2 * edge},
        "state_cost": 0,
    }
    names = {"states": [f"x{i}" for i in range(n)], "inputs": [f"u{j}" for j in range(m)]}
    project = Project.from_dict({"period": 0.1, **names, "task": task, "design": {"risk": RISK}})
    return Trial(plant, project, data)


def _random_plant(rng: np.random.Generator, n: int, m: int, largest_pole: float) -> LinearSystem:
    """A plant whose inputs push in orthogonal directions, with an offset and correlated noise."""
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, largest_pole) / np.abs(np.linalg.eigvals(A)).max()
    directions = np.linalg.qr(rng.normal(size=(n, n)))[0][:, :m]
    B = directions * rng.uniform(0.5, 1.5, m)
    mixing = 0.1 * (np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    return LinearSystem(A, B, offset=0.1 * rng.normal(size=n), noise=mixing @ mixing.T)


def _lqr_gain(plant: LinearSystem) -> Array:
    """The ``K`` of ``u = K x`` for unit costs."""
    A = plant.A
    B = plant.B
    n, m = B.shape
    P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
    return -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)


def _record(plant: LinearSystem, gain: Array, pushes: Array, rng: np.random.Generator) -> Episode:
    """A run from zero under ``u_k = gain x_k + pushes[k]``."""
    n = len(plant.A)
    noises = rng.normal(size=(len(pushes), n)) @ root(plant.noise).T
    states = [np.zeros(n)]
    commands = []
    for push, noise in zip(pushes, noises, strict=True):
        commands.append(gain @ states[-1] + push)
        states.append(plant.step(states[-1], commands[-1]) + noise)
    return Episode(states, commands)


def least_covariance(plant: LinearSystem) -> Array:
    """The final covariance of the law that minimises it, measured against the noise, at no cost of effort.

    That is a finite-horizon LQR. Its small costs of effort and of the states on the way keep the recursion regular.
    """
    A = plant.A
    B = plant.B
    P = np.linalg.inv(plant.noise)
    gains = []
    for _ in range(HORIZON):
        gains.append(-np.linalg.solve(1e-6 * np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A))
        P = A.T @ P @ (A + B @ gains[-1])
        P = (P + P.T) / 2 + 1e-3 * np.linalg.inv(plant.noise)
    covariance = plant.noise
    for gain in reversed(gains):
        closed_loop = A + B @ gain
        covariance = closed_loop @ covariance @ closed_loop.T + plant.noise
    return covariance


def certified_policy(case: Trial) -> Policy | None:
    """The policy, if the task is certified."""
    try:
        policy = design(case.project, case.data, advice=False)
    except DustError:
        return None
    return policy if policy.certificate.certified else None


def judge(case: Trial, policy: Policy) -> tuple[bool, bool]:
    """Whether the policy misses its task on the true plant, and whether it breaks a bound stated for the horizon."""
    plant = case.plant
    n, m = plant.B.shape
    unused_lags = np.zeros((n, policy.mean.shape[1] - n))
    coefficients = np.hstack([plant.B, plant.A, unused_lags, plant.offset[:, None]])
    means, covariances = propagate(policy, LinearSystem.stacked(coefficients, plant.noise, policy.lags, m))
    mean = means[-1, :n]
    covariance = covariances[-1, :n, :n]
    target = case.project.task.target
    misses_mean = (np.abs(mean - target.mean) > target.tolerances).any()
    misses_spread = excess(covariance, target.bound) > 1
    breaks_mean_bound = (np.abs(mean - policy.mean[-1, :n]) > policy.certificate.drift[-1]).any()
    breaks_spread_bound = (spread(covariance) > spread(policy.covariance[-1])[:n]).any()
    return bool(misses_mean or misses_spread), bool(breaks_mean_bound or breaks_spread_bound)


def tally(cases: list[Trial]) -> Tally:
    """Design for each trial, and judge the certified policies."""
    certified = proven = false = overstated = 0
    for case in cases:
        policy = certified_policy(case)
        if policy is None:
            continue
        misses_task, breaks_bound = judge(case, policy)
        certified += 1
        proven += policy.certificate.proven
        false += misses_task
        overstated += breaks_bound
    return Tally(certified, proven, false, overstated)


def rows() -> Iterator[tuple[str, ...]]:
    for name, closed_loop in (("Open loop", False), ("Closed loop", True)):
        for samples in (40, 100, 300, 2000):
            counts = tally([trial(seed, samples, closed_loop) for seed in range(TRIALS)])
            yield name, f"{samples:,}", str(TRIALS), *map(str, counts)
    counts = tally([trial(seed, 10_000, closed_loop=seed % 2 == 1, room=1.3) for seed in range(60)])
    yield "Both, at 1.3 times the least spread", "10,000", "60", *map(str, counts)
