"""The ``excitation`` and ``control`` sections: how the nodes drive the robot."""

from dataclasses import dataclass

from dust_ros.arrays import Array
from dust_ros.project.schema import Place, choice, flag, integer, key, matrix, number, per_signal, positive, text


@dataclass(frozen=True, eq=False)
class ExcitationSettings:
    duration: float = key(positive, "Seconds that an experiment lasts.", 60.0)
    until: str = key(
        choice("duration", "certified"),
        "`certified` ends the experiment before `duration` once the task can be certified.",
        "duration",
    )
    amplitude: Array | None = key(
        per_signal("inputs", number(0)),
        "Per input, around `center`. Default: a quarter of the span of the limits.",
        None,
    )
    center: Array | None = key(
        per_signal("inputs"),
        "Per input. Default: `safe`, the present pose for a position, or with `policy` the law's own.",
        None,
    )
    kind: str = key(
        choice("steps", "prbs", "multisine", "chirp", "white", "passive"),
        "`steps`, `prbs`, `multisine`, `chirp`, `white`, or `passive` to record while something else drives.",
        "steps",
    )
    hold: int = key(integer(1, 10_000), "The most periods for which `steps` and `prbs` keep a value.", 8)
    soft_start: float = key(
        number(0), "Seconds over which the amplitude rises from zero, and the set point leaves the robot.", 1.0
    )
    seed: int = key(integer(0, 2**31), "Seeds the excitation, with the number of experiments so far.", 0)
    gain: Array | None = key(
        matrix("inputs", "states"),
        "Stabilising feedback: `gain (state - set point)` is added to the command.",
        None,
    )
    policy: str | None = key(
        text,
        "In place of `gain`, the holding law of a policy: `newest`, or a file relative to the project's.",
        None,
    )
    set_point: Array | None = key(
        per_signal("states"), "Per state. Default: the first sample for `gain`, the law's own for `policy`.", None
    )
    set_point_range: Array | None = key(
        per_signal("states", number(0)),
        "Per state, how far the set point moves either way. Default: 0.",
        None,
    )
    set_point_hold: float = key(positive, "Seconds between moves of the set point.", 3.0)
    keep_stabilising: bool = key(
        flag, "After the recording, keep the feedback on until `stop`, or until the controller takes over.", False
    )

    @property
    def has_feedback(self) -> bool:
        """Whether the experiment runs under a gain or a holding law."""
        return self.kind != "passive" and (self.gain is not None or self.policy is not None)

    def check(self, place: Place) -> None:
        if self.keep_stabilising and not self.has_feedback:
            raise place.at("keep_stabilising").error("needs the feedback of excitation.gain or excitation.policy")
        if self.policy and self.gain is not None:
            raise place.error("takes either gain or policy, but not both")


@dataclass(frozen=True)
class ControlSettings:
    state_timeout: float | None = key(positive, "Seconds after which a state is stale. Default: three periods.", None)
    allow_uncertified: bool = key(
        flag, "Run a `certified` design that failed its checks, or that its runs contradict.", False
    )
    max_deviation: float = key(
        positive, "Planned standard deviations beyond which a state is too far from the plan.", 6.0
    )
    follow_goals: bool = key(flag, "After `start`, take new targets from `dust/goal`.", False)
