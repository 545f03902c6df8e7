"""``dust_controller``: runs the newest policy on live topics."""

import json
import sys
from typing import Any

import numpy as np
from std_msgs.msg import String

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.live.guards import STRAY_STEPS, Fault, stray_reason
from dust_ros.nodes.base import LATCHED, POLICY_TOPIC, drain, run
from dust_ros.nodes.driver import Driver
from dust_ros.policy import Law, Policy, policy_from_json
from dust_ros.project import Project
from dust_ros.recordings.writer import RUN_TOPIC

RECORDED_HOLD_STEPS = 100
"""Holding goes on for ever and teaches little, so only its first steps are recorded."""


class Controller(Driver):
    _law: Law

    def __init__(self) -> None:
        super().__init__("dust_controller", peer="dust_logger")
        self._received: str | None = None
        self._strays = 0
        self._policies = self.create_subscription(String, POLICY_TOPIC, self._receive, LATCHED)
        self.offer_services()

    def begin(self, project: Project) -> str:
        state = self.ready_state(project)
        policy = self._newest_policy(project)
        if reason := stray_reason(project, Law(policy, project), state):
            raise InputError(
                f"The state is implausible under the policy's start: {reason}. Bring the robot there, or design "
                "with initial: measured."
            )
        self.open_bag("run")
        self._law, self._strays = Law(policy, project), 0
        self.enter("running")
        return f"Running {policy.horizon} steps." + ("" if policy.certificate.certified else " It is not certified.")

    def command(self, state: Array) -> Array | None:
        if self._law.steps == 0:
            self._recall_past()
        law = self._law
        self.details |= {"step": law.steps, "distance": round(float(law.distance(state).max()), 2)}
        if law.steps == law.policy.horizon:
            self.details["final_state"] = state.tolist()
        reason = stray_reason(self.project, law, state)
        self._strays = self._strays + 1 if reason else 0
        if self._strays >= STRAY_STEPS:
            raise Fault(f"The robot has left the planned distribution: {reason}.")
        if law.holding and self.state != "holding":
            self.enter("holding")
        if law.steps == law.policy.horizon + RECORDED_HOLD_STEPS:
            self.close_bag(wait=False)
        command = law.step(state)
        self.details["saturated"] = bool(law.saturated.any())
        if self.details["saturated"]:
            self.get_logger().warning("A command was clipped to its limit.", throttle_duration_sec=5.0)
        return command

    def _recall_past(self) -> None:
        """Give the law the samples before its first step, and note them for replay."""
        past = {
            "past_states": [state.tolist() for state, _ in self.past],
            "past_inputs": [command.tolist() for _, command in self.past],
        }
        while not np.isfinite(past["past_inputs"]).all():  # what acted while this node was idle is not known
            past["past_inputs"].pop(0)
        self._law = Law(self._law.policy, self.project, **past)
        self.record(RUN_TOPIC, String(data=json.dumps(past)), self.tick_time)

    def _newest_policy(self, project: Project) -> Policy:
        drain(self._policies)
        text = self.storage.newest_policy() if self._received is None else self._received
        if text is None:
            raise InputError("There is no policy yet. Call dust_designer/design first.")
        policy = policy_from_json(text)
        policy.require_fit(project)
        claim = policy.certificate
        if claim.method == "certified" and not (claim.certified or project.control.allow_uncertified):
            raise InputError(
                f"The policy is not certified: {' '.join(claim.reasons)} To run it, set control.allow_uncertified."
            )
        return policy

    def _receive(self, message: Any) -> None:
        """Keep a policy for the next start. A running law is not touched, nor held up by the disk."""
        self._received = message.data
        if not self.active:
            self._store()

    def _store(self) -> None:
        try:
            if self._received is not None and self._received != self.storage.newest_policy():
                policy_from_json(self._received)
                self.storage.add_policy(self._received)
        except DustError as error:
            self.get_logger().warning(f"The policy was not stored. {error}")

    def close(self) -> None:
        super().close()
        self._store()


def main() -> int:
    return run(Controller)


if __name__ == "__main__":
    sys.exit(main())
