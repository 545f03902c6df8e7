"""``dust_controller``: runs the newest policy on live topics."""

import sys
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.live.frozen.by_model import ModelGuard
from dust_ros.live.guards import STRAY_STEPS, ReadingFault, require_runnable, stray_reason, void_reason
from dust_ros.nodes.base import run
from dust_ros.nodes.driver import Driver
from dust_ros.policy import Law, Policy
from dust_ros.project import Project
from dust_ros.recordings.notes import RUN_TOPIC

RECORDED_HOLD_STEPS = 100
"""Holding goes on for ever and teaches little, so only its first steps are recorded."""


class Controller(Driver):
    _law: Law

    def __init__(self) -> None:
        super().__init__("dust_controller", peer="dust_logger", kind="run")
        self._strays = 0

    def prepare(self, project: Project) -> tuple[Policy, str | None]:
        policy = self.policies.newest()
        require_runnable(project, policy)
        return policy, void_reason(project, policy)

    def begin(self, project: Project, prepared: tuple[Policy, str | None], state: Array, folder: Path) -> str:
        policy, void = prepared
        law = Law(policy, project)
        if reason := stray_reason(project, law, state):
            raise InputError(
                f"The state is implausible under the policy's start: {reason}. Bring the robot there, or design "
                "with initial: measured."
            )
        self.take_over(project, None if self.peer.listens else folder)
        self._law, self._strays = law, 0
        self.frozen_guard = ModelGuard(project, self.standstills, policy)
        self.enter("running")
        return f"Running {policy.horizon} steps. {void or ''}".strip()

    def command(self, state: Array) -> Array | None:
        if self._law.steps == 0:
            self._recall_past()
        law = self._law
        if law.steps == law.policy.horizon:
            self.details["final_state"] = state.tolist()
        distance = float(law.distance(state).max())
        self.details["step"], self.details["distance"] = law.steps, round(distance, 2)
        self._strays = self._strays + 1 if distance > self.project.control.max_deviation else 0
        self.trusts_reading = not self._strays
        if self._strays >= STRAY_STEPS:
            raise ReadingFault(
                f"The robot has left the planned distribution: {stray_reason(self.project, law, state)}."
            )
        return law.step(state)

    async def stop(self) -> str:
        """Whoever calls this wants the robot to stand, so it also stops a logger that drives."""
        self.peer.update()
        return await self.stop_all() if self.peer.drives and not self.active else self.stop_self()

    def follow_up(self) -> None:
        held = self._law.steps - self._law.policy.horizon
        if held == 1:
            self.enter("holding", self.reason)
        if held > RECORDED_HOLD_STEPS or self.peer.listens:  # steps in two bags would count twice
            self.tape.close()

    def _recall_past(self) -> None:
        """Give the law the samples before its first step, and note them for replay."""
        states, inputs = [state.tolist() for state, _ in self.past], [command.tolist() for _, command in self.past]
        unknown = np.flatnonzero(np.isnan([sum(command) for command in inputs]))  # what acted while this node was idle
        past = {"past_states": states, "past_inputs": inputs[max(unknown, default=-1) + 1 :]}
        self._law = Law(self._law.policy, self.project, **past)
        self.tape.note(RUN_TOPIC, past, self.tick_time)


def main() -> int:
    return run(Controller)


if __name__ == "__main__":
    sys.exit(main())
