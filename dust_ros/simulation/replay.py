"""Runs a policy's law over recordings, and scores the runs that were made under it."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import Array, spread
from dust_ros.errors import DataError
from dust_ros.estimation.regression import build_regression
from dust_ros.policy import Law, Policy
from dust_ros.policy.track_record import Judge, TrackRecord, fingerprint
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, Recording
from dust_ros.simulation.run_notes import RunNotes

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
    fault: str | None = None  # the one that ended it, if the controller noted one
    strayed: bool = False  # whether that was the robot's leaving its plan or a limit


def replay(project: Project, policy: Policy, recording: Recording) -> list[Run]:
    """Run the law from each start that the controller marked, or else from the start of each episode.

    A marked run gets the past and the set points that the controller noted.

    Raises:
        InputError: If the policy was made for another project.
        DataError: If the recording has no sample of every state.
    """
    policy.require_fit(project)
    marked = {run.episode.source for run in recording.runs}
    starts = [(episode, RunNotes()) for episode in recording.episodes if episode.source not in marked]
    starts += [(run.episode, RunNotes.read(run, policy)) for run in recording.runs]
    runs = [run for episode, notes in starts if (run := _run(project, policy, episode, notes))]
    if not runs:
        raise DataError("The recordings hold no sample of every state, so there is nothing to replay.")
    return runs


def _run(project: Project, policy: Policy, episode: Episode, notes: RunNotes) -> Run | None:
    law = Law(policy, project, **notes.start)
    states = []
    commands = []
    distances = []
    for step, state in enumerate(episode.states):
        if not np.isfinite(state).all():
            break
        states.append(law.unwrap(state))
        distances.append(law.distance(state))
        if (command := law.step(state, notes.set_points.get(step))) is None:
            break
        commands.append(command)
    if not commands:
        return None
    computed = np.array(commands)
    sent = episode.inputs[: len(commands)]
    # Rounding in a table and the safe command that ends a run must not disown it.
    same = (np.abs(sent - computed) <= 0.02 * np.abs(computed - computed.mean(axis=0)).max(axis=0) + 1e-9).all(axis=1)
    is_own = notes.policy == fingerprint(policy) if notes.policy else bool(same[: policy.horizon].mean() >= 0.8)
    recorded = Episode(states, episode.inputs[: len(states)], episode.source, episode.start)
    return Run(recorded, computed, np.array(distances), is_own, notes.fault, notes.strayed)


def track_record(project: Project, policy: Policy, runs: list[Run]) -> TrackRecord:
    """The record of the runs that were made under the policy. One that was stopped on its way does not count."""
    judge = Judge(policy, project)
    record = TrackRecord(policy)
    for run in (run for run in runs if run.under_policy):
        if len(run.recorded) > policy.horizon:
            arrived = judge.arrived(run.recorded.states[policy.horizon])
            record.add(dataclasses.replace(arrived, fault=bool(run.fault), strayed=run.strayed))
        elif run.fault:
            record.add(judge.faulted(strayed=run.strayed))
    return record


def score(project: Project, policy: Policy, runs: list[Run]) -> list[str]:
    """In sentences, how the runs made under the policy compare with its model, its plan and the project's target."""
    own, n = [run for run in runs if run.under_policy], len(project.states)
    lines = [f"{len(own)} of {len(runs)} run(s) were made under this policy."]
    # Tracking is there to meet loads, which no model of the recording knows.
    rows = slice(policy.horizon + 1 if policy.tracking else None)
    episodes = [Episode(run.recorded.states[rows], run.recorded.inputs[rows]) for run in own]
    data = build_regression(episodes, policy.lags, False) if own else None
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
