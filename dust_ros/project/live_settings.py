"""The ``excitation`` and ``control`` sections: how the nodes drive the robot. Shapes are for n states and m inputs."""

from dataclasses import dataclass

from dust_ros.arrays import Array
from dust_ros.project.schema import KeyContext, key
from dust_ros.project.value_readers import choice, flag, integer, matrix, number, per_signal, positive, text

STALE_AFTER_PERIODS = 3
"""The default of ``control.state_timeout``. One late or lost message does not stop the robot, but a silence does."""


@dataclass(frozen=True, eq=False)
class ExcitationSettings:
    """The experiment that the logger node runs: a test signal, on top of any feedback that keeps the robot stable.

    Where an attribute is None, the key's default applies.

    Attributes:
        duration: Seconds that it lasts.
        until: ``duration``, or ``certified`` to end as soon as the task can be certified.
        amplitude: How far the test signal goes either way, ``(m,)``.
        center: The command that the test signal varies around, ``(m,)``.
        kind: The waveform, or ``passive`` to send nothing.
        hold: The most periods for which a random level is kept.
        soft_start: Seconds over which the test signal fades in.
        seed: The seed of the test signal.
        gain: The gain of the stabilising feedback, ``(m, n)``.
        policy: ``newest``, or the file of a policy whose holding law stabilises the robot in place of ``gain``.
        set_point: The state that the feedback holds the robot at, ``(n,)``.
        set_point_range: How far that set point moves either way, ``(n,)``.
        set_point_hold: Seconds between its moves.
        keep_stabilising: Whether the feedback stays on after the recording.
    """

    duration: float = key(positive, "Seconds that an experiment lasts.", default=60.0)
    until: str = key(
        choice("duration", "certified"),
        "With `certified`, the experiment ends before `duration` once the data are enough to certify the task.",
        default="duration",
    )
    amplitude: Array | None = key(
        per_signal("inputs", number(0)),
        "How far the test signal goes to either side of `center`, per input. Default: a quarter of the span of the "
        "limits.",
        default=None,
    )
    center: Array | None = key(
        per_signal("inputs"),
        "The command that the test signal varies around, per input. Default: `safe`, or the present position for an "
        "input with `position_of`. With `policy`, it is the command with which that law holds its target.",
        default=None,
    )
    kind: str = key(
        choice("steps", "prbs", "multisine", "chirp", "white", "passive"),
        "The test signal: `steps` (random levels), `prbs` (random switches between two levels), `multisine`, `chirp` "
        "or `white` (noise). `passive` sends nothing, and records while something else drives.",
        default="steps",
    )
    hold: int = key(integer(1, 10_000), "The most periods for which `steps` and `prbs` keep a level.", default=8)
    soft_start: float = key(
        number(0),
        "Seconds over which the amplitude rises from zero, and the set point moves away from where the robot was.",
        default=1.0,
    )
    seed: int = key(
        integer(0, 2**31),
        "The seed of the test signal. It is combined with the number of experiments so far, so that each differs.",
        default=0,
    )
    gain: Array | None = key(
        matrix("inputs", "states"),
        "Feedback that keeps an unstable robot up during the experiment: a matrix with a row per input and a column "
        "per state. `gain (state - set point)` is added to the command.",
        default=None,
    )
    policy: str | None = key(
        text,
        "In place of `gain`, use the holding law of a policy: `newest`, or a file relative to the project file.",
        default=None,
    )
    set_point: Array | None = key(
        per_signal("states"),
        "Where that feedback holds the robot, per state. Default: the first reading with `gain`, and the law's own "
        "target with `policy`.",
        default=None,
    )
    set_point_range: Array | None = key(
        per_signal("states", number(0)),
        "How far the set point moves at random to either side, per state. Default: 0.",
        default=None,
    )
    set_point_hold: float = key(positive, "Seconds between moves of the set point.", default=3.0)
    keep_stabilising: bool = key(
        flag,
        "After the recording, keep the feedback on until `stop` is called, or until the controller takes over.",
        default=False,
    )

    @property
    def has_feedback(self) -> bool:
        """Whether the experiment runs under a gain or a holding law."""
        return self.kind != "passive" and (self.gain is not None or self.policy is not None)

    def check(self, context: KeyContext) -> None:
        """Validate the section as a whole, once its keys have been read.

        Args:
            context: Where it stands in the file, for messages.

        Raises:
            InputError: If it has ``keep_stabilising`` without feedback, or both ``gain`` and ``policy``.
        """
        if self.keep_stabilising and not self.has_feedback:
            raise context.at("keep_stabilising").error("needs the feedback of excitation.gain or excitation.policy")
        if self.policy and self.gain is not None:
            raise context.error("takes either gain or policy, but not both")


@dataclass(frozen=True)
class ControlSettings:
    """When the nodes stop the robot, and what the controller may run.

    Attributes:
        state_timeout: Seconds after which a reading is stale. If it is None, ``Project.state_timeout`` has the default.
        allow_uncertified: Whether a policy may run although its certificate was withheld, or has been contradicted.
        max_deviation: How many planned standard deviations a state may be from the plan.
        follow_goals: Whether the controller takes new targets from its goal topic.
        resume_within: For how many seconds tracking may pause, and then resume by itself. It never does if this is 0.
    """

    state_timeout: float | None = key(
        positive,
        "Seconds without a new reading after which a state is stale, and the robot is stopped. Default: three periods.",
        default=None,
    )
    allow_uncertified: bool = key(
        flag,
        "Let the controller run a policy of the method `certified` even if it got no certificate, or if its runs "
        "contradict the certificate.",
        default=False,
    )
    max_deviation: float = key(
        positive,
        "The controller stops a robot whose state is more than this many planned standard deviations from the plan.",
        default=6.0,
    )
    follow_goals: bool = key(flag, "After `start`, take new targets from the topic `dust/goal`.", default=False)
    resume_within: float = key(
        number(0),
        "A stale state or another sender pauses tracking on the safe command, and it resumes if that clears within "
        "this many seconds. With 0, either is a fault.",
        default=0.0,
    )
