"""Leaves out the states that cannot stand still while set points are followed, as a position under a set speed.

No recording covers where they go, so the law must not depend on them. It is designed and verified for a project
without them, and then given zero gains on them.
"""

import dataclasses
from typing import Any

import numpy as np

from dust_ros.arrays import Array, none_for_nan
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import Allowances, ReferenceModel, Tracking, TrackingBounds
from dust_ros.project import Project, Start
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags
from dust_ros.verification.tracking.tracking_rollout import PlanEnd

UNBOUNDED = 1e30
"""The guard's unit and the stated deviation of a state that is left out. It is finite, so that JSON can hold it."""


class StateReduction:
    """A project without some of its states, and the way back.

    Args:
        project: The whole project.
        left_out: The indices of the states to leave out.
        lags: Those of the plan, which the tracking law has too.
    """

    def __init__(self, project: Project, left_out: Array, lags: Lags) -> None:
        self._project = project
        self._lags = lags
        self._n = len(project.states)
        self._m = len(project.inputs)
        self._size = lags.size(self._n, self._m)
        # Where the reduced x and the reduced s stand in the whole ones.
        self._kept = np.setdiff1d(np.arange(self._n), left_out)
        is_kept = np.isin(np.arange(self._n), self._kept)
        self._kept_stacked = np.flatnonzero(lags.at_rest(is_kept, np.ones(self._m)))

    def project(self, start: Start) -> Project:
        """The project of the kept states alone, with the plan's lags and its start."""
        whole = self._project.to_dict()
        design = whole.get("design") or {}
        if isinstance(reaches := design.get("extrapolation"), dict):
            kept_names = {*self._project.input_names, *(self._project.state_names[i] for i in self._kept)}
            design["extrapolation"] = {name: reach for name, reach in reaches.items() if name in kept_names}
        return Project.from_dict(
            {
                "period": whole["period"],
                "states": [whole["states"][i] for i in self._kept],
                "inputs": [_without_position(signal) for signal in whole["inputs"]],
                "task": self._task_settings(start),
                "tracking": whole["tracking"],
                "model": {"state_lags": self._lags.states, "input_lags": self._lags.inputs},
                "design": {name: design.get(name) for name in ("risk", "limit_risk", "extrapolation")},
            }
        )

    def estimate(self, project: Project, whole: Estimate) -> Estimate:
        """The estimate of the reduced project, from the same recording as the whole one."""
        episodes = tuple(
            Episode(episode.states[:, self._kept], episode.inputs, episode.source, episode.start)
            for episode in whole.recording.episodes
        )
        return estimate(project, dataclasses.replace(whole.recording, episodes=episodes))

    def plan_end(self, whole: PlanEnd) -> PlanEnd:
        """Where the plan leaves the kept states."""
        kept = self._kept_stacked
        return dataclasses.replace(
            whole, mean=whole.mean[kept], covariance=whole.covariance[np.ix_(kept, kept)], gain=whole.gain[:, kept]
        )

    def whole_law(self, tracking: Tracking) -> Tracking:
        """A law of the kept states as one of all."""
        feedback = tracking.feedback
        reference, gains = on_columns(tracking.reference, feedback.gains, self._kept_stacked, self._size)
        return Tracking(
            set_points=dataclasses.replace(tracking.set_points, states=self._kept[tracking.set_points.states]),
            reference=self._with_all_states(reference),
            feedback=dataclasses.replace(feedback, states=self._kept[feedback.states], gains=gains),
            handover=dataclasses.replace(
                tracking.handover, gain=_scattered(tracking.handover.gain, self._kept_stacked, self._size)
            ),
            allowances=self._whole_allowances(tracking.allowances),
        )

    def whole_bounds(self, bounds: TrackingBounds) -> TrackingBounds:
        """Bounds on the kept states as bounds on all."""
        return dataclasses.replace(bounds, load_deviation=self._on_states(bounds.load_deviation, UNBOUNDED))

    def _task_settings(self, start: Start) -> dict[str, Any]:
        """The ``task`` section for the kept states. A half-plane that involves another state is left out."""
        task = self._project.task
        kept = self._kept

        def of_kept(values: Array) -> list[float | None]:
            return none_for_nan(values[kept])

        if task.target.covariance is None:
            spread: dict[str, Any] = {"std": of_kept(task.target.stds)}
        else:
            spread = {"covariance": [of_kept(row) for row in task.target.covariance[kept]]}
        planes = [plane for plane in task.half_planes if not np.delete(plane.normal, kept).any()]
        return {
            "horizon": task.horizon,
            "initial": {"mean": start.mean[kept], "covariance": start.matrix[np.ix_(kept, kept)]},
            "target": {
                "mean": of_kept(task.target.mean),
                **spread,
                "tolerance": of_kept(task.target.tolerances),
            },
            "half_planes": [{"normal": p.normal[kept], "bound": p.bound, "name": p.name} for p in planes],
        }

    def _with_all_states(self, reference: ReferenceModel) -> ReferenceModel:
        m = self._m
        offsets = _scattered(reference.offsets.values, np.r_[:m, m + self._kept], m + self._n)
        return dataclasses.replace(
            reference,
            dynamics=self._on_states(reference.dynamics.T).T,
            offsets=dataclasses.replace(reference.offsets, values=offsets),
        )

    def _whole_allowances(self, allowances: Allowances) -> Allowances:
        return dataclasses.replace(
            allowances,
            std=self._on_states(allowances.std, UNBOUNDED),
            settled=self._on_states(allowances.settled),
            moving=self._on_states(allowances.moving),
            loaded=self._on_states(allowances.loaded),
            planned=self._on_states(allowances.planned),
            reference_range=self._on_states(allowances.reference_range),
        )

    def _on_states(self, values: Array, fill: float = 0.0) -> Array:
        """An array whose last axis is the reduced state, with the whole state there."""
        return _scattered(values, self._kept, self._n, fill)


def on_columns(reference: ReferenceModel, gains: Schedule, places: Array, size: int) -> tuple[ReferenceModel, Schedule]:
    """Write a reference model and a schedule of ``[K, K_I]`` for a longer stacked state.

    Args:
        reference: The reference model.
        gains: The schedule.
        places: Where the entries of their stacked state stand in the longer one.
        size: Its length.

    Returns:
        Both, with zeros on the other entries.
    """
    m = len(reference.gain)
    nodes = len(gains.values)
    matrices = gains.values.reshape(nodes, m, -1)
    q = matrices.shape[2] - len(places)
    longer = _scattered(matrices, np.r_[places, size : size + q], size + q)
    reference = dataclasses.replace(
        reference,
        dynamics=_scattered(reference.dynamics, np.r_[:m, m + places], m + size),
        gain=_scattered(reference.gain, places, size),
    )
    return reference, dataclasses.replace(gains, values=longer.reshape(nodes, -1))


def _scattered(values: Array, places: Array, size: int, fill: float = 0.0) -> Array:
    """An array whose last axis is spread out over some places of a longer one."""
    whole = np.full((*values.shape[:-1], size), fill)
    whole[..., places] = values
    return whole


def _without_position(signal: dict[str, Any] | str) -> dict[str, Any] | str:
    """An input's settings without ``position_of``, which may name a state that is left out."""
    return {**signal, "position_of": None} if isinstance(signal, dict) else signal
