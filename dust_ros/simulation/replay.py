"""Runs a policy's law over recordings, and scores the runs that were made under it."""

import json
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import Array, spread
from dust_ros.errors import DataError
from dust_ros.estimation.regression import build_regression
from dust_ros.policy import Law, Policy
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, MarkedRun, Recording

FALSE_ALARM = 0.002
GROSS_RATIO = 2.0
"""One-step errors this many times the model's noise mean that the robot has changed."""


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of a recording from the policy's step 0."""

    recorded: Episode  # with angles on the plan's turn; ends where the law does
    commands: Array  # what the law would have sent; one row fewer than ``recorded`` if the law finished
    distances: Array  # per sample and state, from the plan in planned standard deviations
    under_policy: bool  # whether the recorded commands are the law's


def replay(project: Project, policy: Policy, recording: Recording) -> list[Run]:
    """Run the law from each start that the controller marked, or else from the start of each episode."""
    policy.require_fit(project)
    marked = {run.episode.source for run in recording.runs}
    starts: list[tuple[Episode, dict[str, Array]]]
    starts = [(episode, {}) for episode in recording.episodes if episode.source not in marked]
    starts += [(run.episode, _past(run, policy)) for run in recording.runs]
    runs = [run for episode, past in starts if (run := _run(Law(policy, project, **past), episode))]
    if not runs:
        raise DataError("The recordings hold no sample of every state, so there is nothing to replay.")
    return runs


def _past(run: MarkedRun, policy: Policy) -> dict[str, Array]:
    """The samples before a run, from the controller's note."""
    widths = {"past_states": len(policy.states), "past_inputs": len(policy.inputs)}
    try:
        note = json.loads(run.note)
        return {key: np.array(note[key], dtype=float).reshape(-1, width) for key, width in widths.items()}
    except (ValueError, TypeError, LookupError):
        return {}


def _run(law: Law, episode: Episode) -> Run | None:
    states, commands, distances = [], [], []
    for state in episode.states:
        if not np.isfinite(state).all():
            break
        states.append(law.unwrap(state))
        distances.append(law.distance(state))
        if (command := law.step(state)) is None:
            break
        commands.append(command)
    if not commands:
        return None
    computed, sent = np.array(commands), episode.inputs[: len(commands)]
    # Rounding in a table and the safe command that ends a run must not disown it.
    same = (np.abs(sent - computed) <= 0.02 * np.abs(computed - computed.mean(axis=0)).max(axis=0) + 1e-9).all(axis=1)
    recorded = Episode(states, episode.inputs[: len(states)], episode.source, episode.start)
    return Run(recorded, computed, np.array(distances), bool(same[: law.policy.horizon].mean() >= 0.8))


def score(project: Project, policy: Policy, runs: list[Run]) -> list[str]:
    """In sentences, how the runs made under the policy compare with its model, its plan and the project's target."""
    own, n = [run for run in runs if run.under_policy], len(project.states)
    lines = [f"{len(own)} of {len(runs)} run(s) were made under this policy."]
    data = build_regression([run.recorded for run in own], policy.lags, False) if own else None
    if data is None or not len(data):
        return [*lines, "There is nothing to score against the plan."]
    m = len(project.inputs)
    errors = data.successors - policy.predict(data.regressors[:, m:], data.regressors[:, :m])
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / (spread(policy.model.noise)[:n] + 100 * data.resolution)
    changed = ratios > max(GROSS_RATIO, np.sqrt(chdtri(len(data), FALSE_ALARM / n) / len(data)))
    distances = np.vstack([run.distances for run in own])
    strayed = (distances > -ndtri(FALSE_ALARM / 2 / distances.size)).mean(axis=0) > 0.05
    finals = np.array([run.recorded.states[policy.horizon] for run in own if len(run.recorded) > policy.horizon])
    target = project.task.target
    for i, state in enumerate(project.states):
        line = (
            f"{state.name}: {np.mean(distances[:, i] <= 3):.0%} of samples within 3 planned standard deviations; "
            f"one-step errors {ratios[i]:.1f} times the model's noise"
        )
        if len(finals):
            line += f"; final mean {state.amount(finals[:, i].mean())}"
            line += f" (target {target.mean[i]:.4g} +/- {target.tolerances[i]:.4g})" if i in target.aimed else ""
        if len(finals) > 1:
            line += f", standard deviation {finals[:, i].std(ddof=1):.3g} over {len(finals)} runs"
            line += f" (target {target.stds[i]:.4g})" if i in target.bounded else ""
        lines.append(line + ".")
    if names := ", ".join(name for name, off in zip(policy.states, changed | strayed, strict=True) if off):
        return [*lines, f"The robot no longer matches its model and plan, in {names}. Record and design again."]
    return [*lines, "The runs agree with the model and the plan."]
