"""States that run on while set points are followed, as a position does under a set speed.

No recording covers where they go, so the law must not depend on them. It is designed and verified for a project
without them, and then given zero gains on them.
"""

import dataclasses
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.project import Project, Start
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags

UNWATCHED = 1e30
"""The guard's unit for a state that runs on, so that no value of it is far from the reference."""


class Reduction:
    """A project without some of its states, and the way back.

    Args:
        project: The whole project.
        running: The indices of the states to leave out.
        lags: Those of the plan, which the tracking law shares.

    Attributes:
        kept: The indices of the other states.
        stacked: Where the entries of their stacked state stand in the whole one.
    """

    def __init__(self, project: Project, running: Array, lags: Lags) -> None:
        self._project = project
        self._lags = lags
        self._n = len(project.states)
        self._m = len(project.inputs)
        self.kept = np.setdiff1d(np.arange(self._n), running)
        self.stacked = np.flatnonzero(lags.at_rest(np.isin(np.arange(self._n), self.kept), np.ones(self._m)))

    def project(self, start: Start) -> Project:
        """The task on the kept states alone, with the plan's lags."""
        whole = self._project.to_dict()
        task = self._project.task
        kept = self.kept

        def listed(values: Array) -> list[Any]:
            return [None if np.isnan(value) else value for value in values[kept].tolist()]

        target = {"mean": task.target.mean, "std": task.target.stds, "tolerance": task.target.tolerances}
        planes = [plane for plane in task.half_planes if not np.delete(plane.normal, kept).any()]
        settings = {name: whole[name] for name in ("period", "inputs", "tracking")}
        settings["states"] = [whole["states"][i] for i in kept]
        settings["inputs"] = [_without_position(signal) for signal in whole["inputs"]]
        settings["design"] = {
            name: (whole.get("design") or {}).get(name) for name in ("risk", "limit_risk", "extrapolation")
        }
        settings["model"] = {"state_lags": self._lags.states, "input_lags": self._lags.inputs}
        settings["task"] = {
            "horizon": task.horizon,
            "initial": {"mean": start.mean[kept], "covariance": start.matrix[np.ix_(kept, kept)]},
            "target": {name: listed(values) for name, values in target.items()},
            "half_planes": [{"normal": p.normal[kept], "bound": p.bound, "name": p.name} for p in planes],
        }
        return Project.from_dict(settings)

    def estimate(self, project: Project, whole: Estimate) -> Estimate:
        """The estimate of the reduced project, from the same recording."""
        episodes = [Episode(e.states[:, self.kept], e.inputs, e.source, e.start) for e in whole.recording.episodes]
        return estimate(project, dataclasses.replace(whole.recording, episodes=tuple(episodes)))

    def whole_law(self, tracking: Tracking) -> Tracking:
        """A law of the kept states as one of all."""
        n = self._n
        m = self._m
        size = self._lags.size(n, m)
        q = len(tracking.feedback.states)
        reference = tracking.reference
        gains = tracking.feedback.gains
        allowances = tracking.allowances

        def on_states(values: Array, fill: float = 0.0) -> Array:
            return _placed(values, self.kept, n, fill)

        whole_gains = _placed(
            gains.values.reshape(len(gains.values), m, -1), np.r_[self.stacked, size : size + q], size + q
        )
        offsets = _placed(reference.offsets.values, np.r_[:m, m + self.kept], m + n)
        return Tracking(
            set_points=dataclasses.replace(tracking.set_points, states=self.kept[tracking.set_points.states]),
            reference=dataclasses.replace(
                reference,
                dynamics=on_states(_placed(reference.dynamics, np.r_[:m, m + self.stacked], m + size).T).T,
                gain=_placed(reference.gain, self.stacked, size),
                offsets=Schedule(reference.offsets.span, reference.offsets.nodes, offsets),
            ),
            feedback=dataclasses.replace(
                tracking.feedback,
                states=self.kept[tracking.feedback.states],
                gains=Schedule(gains.span, gains.nodes, whole_gains.reshape(len(gains.values), -1)),
            ),
            handover=dataclasses.replace(tracking.handover, gain=_placed(tracking.handover.gain, self.stacked, size)),
            allowances=dataclasses.replace(
                allowances,
                std=on_states(allowances.std, UNWATCHED),
                settled=on_states(allowances.settled),
                moving=on_states(allowances.moving),
                loaded=on_states(allowances.loaded),
                planned=on_states(allowances.planned),
                reference_range=on_states(allowances.reference_range),
            ),
        )

    def whole_bounds(self, bounds: TrackingBounds) -> TrackingBounds:
        """Bounds on the kept states as bounds on all."""
        return dataclasses.replace(bounds, load_deviation=_placed(bounds.load_deviation, self.kept, self._n, UNWATCHED))


def _placed(values: Array, places: Array, size: int, fill: float = 0.0) -> Array:
    """An array whose last axis is spread out over some places of a longer one."""
    whole = np.full((*values.shape[:-1], size), fill)
    whole[..., places] = values
    return whole


def _without_position(signal: Any) -> Any:
    return {**signal, "position_of": None} if isinstance(signal, dict) else signal
