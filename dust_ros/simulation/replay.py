"""Runs a policy's law over recordings, and scores the runs that were made under it."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import SIGMAS, Array, spread
from dust_ros.errors import DataError
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.policy import Law, Policy
from dust_ros.policy.track_record import RunJudge, TrackRecord, fingerprint
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, Recording
from dust_ros.simulation.run_notes import RunNotes

SAME_COMMAND_SHARE = 0.02
"""A recorded command is the law's if it is off by at most this share of the law's swing. Tables round their numbers."""
SAME_COMMAND_FLOOR = 1e-9
"""Or by this much, for a command that never changes."""
OWN_RUN_SHARE = 0.8
"""A run is the policy's if this share of its commands are the law's. The safe command that ends a run is not."""
FALSE_ALARM = 0.002
"""The chance that Gaussian noise alone exceeds either of the two statistical thresholds of the score."""
GROSS_RATIO = 2.0
"""One-step errors this many times the model's noise mean that the robot has changed."""
NOISE_FLOOR_RESOLUTIONS = 100
"""So many times the data's numerical resolution is added to the noise, or rounding would condemn a noise-free model."""
STRAY_SHARE = 0.05
"""A state has left its plan if more than this share of its samples are far from it. A few may be glitches."""


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of a recording from the policy's step 0, and what the law makes of it.

    Attributes:
        recorded: The samples, with angles on the plan's turn. They end where the law does.
        commands: What the law would have sent, ``(steps, m)``. If the law finished, ``recorded`` has one row more.
        distances: Each sample's distance from the plan, ``(rows, n)``, in planned standard deviations.
        under_policy: Whether the run was made under this policy.
        fault: The fault that ended the run, if the controller noted one.
        strayed: Whether that fault was the robot's leaving its plan or a limit.
        is_dismissed: Whether the run is no evidence of the robot, as after an emergency stop.
    """

    recorded: Episode
    commands: Array
    distances: Array
    under_policy: bool
    fault: str | None = None
    strayed: bool = False
    is_dismissed: bool = False


def replay(project: Project, policy: Policy, recording: Recording) -> list[Run]:
    """Run the law from each start that the controller marked, or else from the start of each episode.

    The law sees the recorded states, whatever it commands. A marked run also gets the past and the set points that
    the controller noted.

    Args:
        project: The signals and their limits.
        policy: The policy.
        recording: The data.

    Returns:
        The runs, those that the controller marked last.

    Raises:
        InputError: If the policy was made for another project.
        DataError: If the recording has no sample of every state.
    """
    policy.require_fit(project)
    marked_sources = {run.episode.source for run in recording.runs}
    unmarked = [episode for episode in recording.episodes if episode.source not in marked_sources]
    replayed = [_replay_episode(project, policy, episode, RunNotes()) for episode in unmarked]
    replayed += [_replay_episode(project, policy, run.episode, RunNotes.read(run, policy)) for run in recording.runs]
    runs = [run for run in replayed if run is not None]
    if not runs:
        raise DataError("The recordings hold no sample of every state, so there is nothing to replay.")
    return runs


def _replay_episode(project: Project, policy: Policy, episode: Episode, notes: RunNotes) -> Run | None:
    """Run the law until it finishes or a state is missing. There is no run if that leaves no command."""
    law = Law(policy, project, **notes.start)
    states = []
    commands = []
    distances = []
    for step, state in enumerate(episode.states):
        if not np.isfinite(state).all():
            break
        states.append(law.unwrap(state))
        distances.append(law.distance(state))
        command = law.step(state, notes.set_points.get(step))
        if command is None:
            break
        commands.append(command)
    if not commands:
        return None

    computed = np.array(commands)
    if notes.policy:
        under_policy = notes.policy == fingerprint(policy)
    else:
        under_policy = _commands_agree(episode.inputs[: len(computed)], computed, policy.horizon)
    recorded = Episode(states, episode.inputs[: len(states)], episode.source, episode.start)
    return Run(recorded, computed, np.array(distances), under_policy, notes.fault, notes.strayed, notes.is_dismissed)


def _commands_agree(sent: Array, computed: Array, horizon: int) -> bool:
    """Tell whether the recorded commands ``(steps, m)`` are the law's, up to the horizon."""
    swing = np.abs(computed - computed.mean(axis=0)).max(axis=0)
    is_same = (np.abs(sent - computed) <= SAME_COMMAND_SHARE * swing + SAME_COMMAND_FLOOR).all(axis=1)
    return bool(is_same[:horizon].mean() >= OWN_RUN_SHARE)


def track_record(project: Project, policy: Policy, runs: list[Run]) -> TrackRecord:
    """Make the track record of replayed runs.

    Args:
        project: The guards, and the target if the policy does not name its own.
        policy: The policy.
        runs: What :func:`replay` gave.

    Returns:
        The record of those that were made under the policy. One that was stopped on its way, with no fault, does not
        count, and nor does one that was dismissed.
    """
    judge = RunJudge(policy, project)
    record = TrackRecord(policy)
    for run in runs:
        if not run.under_policy or run.is_dismissed:
            continue
        if len(run.recorded) > policy.horizon:
            arrived = judge.arrived(run.recorded.states[policy.horizon])
            record.add(dataclasses.replace(arrived, fault=bool(run.fault), strayed=run.strayed))
        elif run.fault:
            record.add(judge.faulted(strayed=run.strayed))
    return record


def score(project: Project, policy: Policy, runs: list[Run]) -> list[str]:
    """Compare the runs that were made under a policy with its model, its plan and the project's target.

    Args:
        project: The signals and the target.
        policy: The policy.
        runs: What :func:`replay` gave.

    Returns:
        Sentences: how many runs count, one for each state, and whether the robot still matches.
    """
    own = [run for run in runs if run.under_policy]
    lines = [f"{len(own)} of {len(runs)} run(s) were made under this policy."]
    if dismissed := sum(run.is_dismissed for run in own):
        lines.append(f"{dismissed} of those were dismissed, and are not scored.")
        own = [run for run in own if not run.is_dismissed]
    steps = _steps_to_predict(policy, own) if own else None
    if steps is None or len(steps) == 0:
        return [*lines, "There is nothing to score against the plan."]

    error_ratios = _error_ratios(policy, steps)
    distances = np.vstack([run.distances for run in own])
    finals = np.array([run.recorded.states[policy.horizon] for run in own if len(run.recorded) > policy.horizon])
    for i, state in enumerate(project.states):
        line = (
            f"{state.name}: {np.mean(distances[:, i] <= SIGMAS):.0%} of samples within {SIGMAS} planned standard "
            f"deviations; one-step errors {error_ratios[i]:.1f} times the model's noise"
        )
        if len(finals):
            line += f"; {_describe_finals(project, i, finals[:, i])}"
        lines.append(f"{line}.")

    is_mismatched = _exceeds_noise(error_ratios, len(steps)) | _leaves_plan(distances)
    names = ", ".join(policy.states[i] for i in np.flatnonzero(is_mismatched))
    if names:
        return [*lines, f"The robot no longer matches its model and plan, in {names}. Record and design again."]
    return [*lines, "The runs agree with the model and the plan."]


def _steps_to_predict(policy: Policy, runs: list[Run]) -> Regression:
    """Gather the steps that the model should predict."""
    # Tracking is there to meet loads, which no model of the recording knows. So its steps are left out.
    end = policy.horizon + 1 if policy.tracking else None
    episodes = [Episode(run.recorded.states[:end], run.recorded.inputs[:end]) for run in runs]
    return build_regression(episodes, policy.lags, False)


def _error_ratios(policy: Policy, steps: Regression) -> Array:
    """Give each state's root-mean-square one-step error over the model's noise, ``(n,)``."""
    commands, stacked = np.split(steps.regressors, [len(policy.inputs)], axis=1)
    errors = steps.successors - policy.predict(stacked, commands)
    noise = spread(policy.model.noise)[: len(policy.states)] + NOISE_FLOOR_RESOLUTIONS * steps.resolution
    return np.sqrt(np.mean(errors**2, axis=0)) / noise


def _exceeds_noise(error_ratios: Array, steps: int) -> Array:
    """Tell for each state whether its errors are gross, and also larger than a chi-squared test allows."""
    by_chance = np.sqrt(chdtri(steps, FALSE_ALARM / len(error_ratios)) / steps)
    return error_ratios > max(GROSS_RATIO, by_chance)


def _leaves_plan(distances: Array) -> Array:
    """Tell for each state whether many samples lie where, by the union bound, none should."""
    by_chance = -ndtri(FALSE_ALARM / 2 / distances.size)
    return (distances > by_chance).mean(axis=0) > STRAY_SHARE


def _describe_finals(project: Project, index: int, finals: Array) -> str:
    """Describe one state's values at the horizon, one for each run, beside its target."""
    target = project.task.target
    text = f"final mean {project.states[index].amount(finals.mean())}"
    if index in target.aimed:
        text += f" (target {target.mean[index]:.4g} +/- {target.tolerances[index]:.4g})"
    if len(finals) > 1:
        text += f", standard deviation {finals.std(ddof=1):.3g} over {len(finals)} runs"
        if index in target.bounded:
            text += f" (target {target.stds[index]:.4g})"
    return text
