"""How often a certificate is false, on linear plants whose targets bind. Outcomes are exact."""

from collections.abc import Iterator
from dataclasses import dataclass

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


def trial(seed: int, samples: int, closed_loop: bool, room: float | None = None) -> Trial:
    """A random plant of 1 to 3 states. A closed loop has set points and a dither, and its plant may be unstable.

    The target's spread is ``room`` times that of a law which spends any effort on the true plant's last step, and no
    law does much better. By default ``room`` is drawn about the edge of what so many samples can certify, and a fifth
    of the tasks are impossible. The task puts no cost on the states, so the law uses all the spread that it may.
    """
    rng = np.random.default_rng([seed, samples, closed_loop])
    n = 1 + seed % 3
    m = int(rng.integers(max(n - 1, 1), n + 1))
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.15 if closed_loop else 0.95) / np.abs(np.linalg.eigvals(A)).max()
    B = np.linalg.qr(rng.normal(size=(n, n)))[0][:, :m] * rng.uniform(0.5, 1.5, m)
    mixing = 0.1 * (np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    plant = LinearSystem(A, B, 0.1 * rng.normal(size=n), mixing @ mixing.T)

    P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
    gain = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A) * closed_loop
    pushes = np.repeat(rng.uniform(-1, 1, (samples, m)), 10, axis=0)[:samples] + 0.5 * rng.normal(size=(samples, m))
    states = [np.zeros(n)]
    commands = []
    for push, kick in zip(pushes, rng.normal(size=(samples, n)) @ root(plant.noise).T, strict=True):
        commands.append(gain @ states[-1] + push)
        states.append(plant.step(states[-1], commands[-1]) + kick)

    # The resting point under a push that the recording has seen.
    push = pushes.mean(axis=0) + rng.uniform(-0.3, 0.3, m)
    goal = np.linalg.solve(np.eye(n) - A - B @ gain, B @ push + plant.offset)
    edge = 8 / np.sqrt(samples)
    room = 1 + edge * rng.uniform(-0.25, 1) if room is None else room
    least = least_covariance(plant)
    task = {
        "horizon": HORIZON,
        "initial": {"mean": np.mean(states, axis=0), "covariance": 4 * least},
        "target": {"mean": goal, "covariance": room**2 * least, "tolerance": spread(least) * 2 * edge},
        "state_cost": 0,
    }
    names = {"states": [f"x{i}" for i in range(n)], "inputs": [f"u{j}" for j in range(m)]}
    project = Project.from_dict({"period": 0.1, **names, "task": task, "design": {"risk": RISK}})
    return Trial(plant, project, Episode(states, commands))


def least_covariance(plant: LinearSystem) -> Array:
    """The final covariance of the law that minimises it, measured against the noise, at no cost of effort."""
    A, B = plant.A, plant.B
    P = np.linalg.inv(plant.noise)
    gains = []
    for _ in range(HORIZON):
        gains.append(-np.linalg.solve(1e-6 * np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A))
        P = A.T @ P @ (A + B @ gains[-1])
        P = (P + P.T) / 2 + 1e-3 * np.linalg.inv(plant.noise)
    covariance = plant.noise
    for gain in reversed(gains):
        covariance = (A + B @ gain) @ covariance @ (A + B @ gain).T + plant.noise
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
    misses = (np.abs(mean - target.mean) > target.tolerances).any() or excess(covariance, target.bound) > 1
    drifts = (np.abs(mean - policy.mean[-1, :n]) > policy.certificate.drift[-1]).any()
    return bool(misses), bool(drifts or (spread(covariance) > spread(policy.covariance[-1])[:n]).any())


def tally(cases: list[Trial]) -> tuple[int, int, int, int]:
    """How many are certified, how many of those with the proof, how many are false, and how many overstate."""
    policies = [(case, policy) for case in cases if (policy := certified_policy(case))]
    verdicts = np.reshape([judge(case, policy) for case, policy in policies], (-1, 2))
    proven = sum(policy.certificate.proven for _, policy in policies)
    return len(policies), proven, int(verdicts[:, 0].sum()), int(verdicts[:, 1].sum())


def rows() -> Iterator[tuple[str, ...]]:
    for name, closed_loop in (("Open loop", False), ("Closed loop", True)):
        for samples in (40, 100, 300, 2000):
            counts = tally([trial(seed, samples, closed_loop) for seed in range(TRIALS)])
            yield name, f"{samples:,}", str(TRIALS), *map(str, counts)
    counts = tally([trial(seed, 10_000, seed % 2 == 1, room=1.3) for seed in range(60)])
    yield "Both, at 1.3 times the least spread", "10,000", "60", *map(str, counts)
