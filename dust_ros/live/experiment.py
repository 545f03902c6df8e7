"""The commands of an experiment for system identification, in open loop or under stabilising feedback.

At step k, before the limits on its size and its rate, the command is::

    u_k = rise_k (fade_k w_k + (1 - fade_k) center) + (1 - rise_k) rest + K (z_k - r_k)

Here ``w`` is the test signal about ``center``, ``rest`` the command about which the feedback acts, ``K`` its gain,
``z`` the stacked state and ``r`` a moving set point. ``rise`` goes from 0 to 1 in the soft start. ``fade`` is 1, until
it goes to 0 in the same time for a logger that keeps stabilising after its recording.
"""

import numpy as np

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.live.waveforms import stratified_set_points, waveform
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.system import Lags

MOST_STEPS = 10_000_000
"""The whole signal is drawn beforehand, so this bounds its memory."""
DEFAULT_AMPLITUDE_SHARE = 0.25
"""Of the span of an input's limits. The signal then covers half of that span, and leaves room for feedback."""
SHORTEST_SOFT_START = 1e-9
"""In seconds. It stands in for a soft start of zero, by which nothing can be divided."""


def experiment_steps(project: Project) -> int:
    """The number of steps in ``excitation.duration``, which is at least one."""
    return max(1, round(project.excitation.duration / project.period))


class Excitation:
    """A seeded signal around the center, on top of any stabilising feedback, within the limits and rates.

    Args:
        project: The signals and the ``excitation`` section.
        number: How many experiments came before. Each number gives another signal.
        policy: If given, its holding law is the feedback, in place of the project's gain.

    Attributes:
        steps: How many commands have been given.
        length: How many the experiment has.
        amplitude: Of each input's signal, ``(m,)``.

    Raises:
        InputError: If the experiment is too long, an amplitude is unknown, or the policy has no holding law.
    """

    def __init__(self, project: Project, number: int = 0, policy: Policy | None = None) -> None:
        settings = project.excitation
        n = len(project.states)
        self._project = project
        self.steps = 0
        self.length = experiment_steps(project)
        if self.length > MOST_STEPS:
            raise InputError(f"excitation.duration is more than the limit of {MOST_STEPS:,} periods.")
        self.amplitude = _amplitude(project)
        self._limits = project.input_limits
        self._largest_change = project.input_steps

        self._gain = settings.gain
        self._lags = Lags()
        self._home = settings.set_point  # the state about which the set point moves
        self._rest = project.safe_command  # the command about which the feedback acts
        self._largest_start_offset = np.full(n, np.inf)
        self._holds_by_policy = policy is not None
        self._has_integral = bool(policy and policy.hold and policy.hold.integral)
        ranges = np.zeros(n) if settings.set_point_range is None else settings.set_point_range
        if policy:
            self._use_holding_law(policy, ranges)

        rng = np.random.default_rng([settings.seed, number])
        waves = [waveform(settings.kind, self.length, settings.hold, rng, j) for j in range(len(project.inputs))]
        self._waves = np.column_stack(waves)
        self._steps_per_set_point = max(1, round(settings.set_point_hold / project.period))
        self._set_points = stratified_set_points(self.length // self._steps_per_set_point + 1, n, rng) * ranges
        self._set_points[0] = 0

        self._in_force = project.safe_command
        self._without_feedback = self._rest  # the last command's own part
        self._first_offset = np.zeros(n)
        self._last_stacked: Array | None = None  # about home
        self._fading_since: int | None = None

    def require_near(self, state: Array) -> None:
        """Refuse to start a holding law far from its set point, where it was never meant to act.

        Args:
            state: The present readings, ``(n,)``.

        Raises:
            InputError: If one is too far.
        """
        if self._home is None:
            return
        distances = np.abs(self._offset(state))
        for signal, distance, largest in zip(self._project.states, distances, self._largest_start_offset, strict=True):
            if distance > largest:
                raise InputError(
                    f"{signal.name} is {signal.amount(distance)} from the set point of the holding law. Bring "
                    "the robot there, or set excitation.set_point."
                )

    @property
    def moves(self) -> Array:
        """For each input and state ``(m, n)``, whether the feedback or ``position_of`` says that it moves that."""
        n = len(self._project.states)
        moves = np.zeros((len(self.amplitude), n), dtype=bool) if self._gain is None else self._gain[:, :n] != 0
        for input_index, state_index in self._project.positions.items():
            moves[input_index, state_index] = True
        return moves

    def fade_out(self) -> None:
        """End the experiment, but not its feedback: the signal fades, and the set point goes home and stays."""
        self._fading_since = self.steps

    def step(self, state: Array, in_force: Array | None = None) -> Array | None:
        """Give the next command.

        Args:
            state: The present readings, ``(n,)``.
            in_force: For the first step, the command ``(m,)`` that the robot has now, if that is known.

        Returns:
            The command ``(m,)``, or None when the experiment is over.
        """
        if self.steps >= self.length and self._fading_since is None:
            return None
        if self.steps == 0:
            self._begin(state, in_force)

        rise = self._ramp(self.steps + 1)
        if self._fading_since is None:
            fade = 1.0
            k = self.steps
        else:
            fade = 1 - self._ramp(self.steps + 1 - self._fading_since)
            k = min(self._fading_since, self.length - 1)
        without_feedback = rise * self._signal(k, fade) + (1 - rise) * self._rest
        command = without_feedback
        if self._gain is not None:
            set_point = rise * fade * self._set_points[k // self._steps_per_set_point] + (1 - rise) * self._first_offset
            command = command + self._gain @ self._advance_error(state, set_point)

        command = np.clip(command, self._in_force - self._largest_change, self._in_force + self._largest_change)
        self._in_force = np.clip(command, *self._limits)
        self._without_feedback = without_feedback
        self.steps += 1
        return self._in_force

    def _begin(self, state: Array, in_force: Array | None) -> None:
        """Start from where the robot is.

        The set point starts there too, so that an unstable robot gets its full gain at once, and yet no jolt. A
        holding law is near its own set point already.
        """
        resting = self._project.resting_command(state)
        self._in_force = resting if in_force is None else in_force
        positions = list(self._project.positions)
        resting[positions] = self._in_force[positions]  # which holds a servo that sags
        if self._home is None:
            self._home = state
        if not self._holds_by_policy:
            self._first_offset = self._offset(state)
            self._rest = resting

    def _ramp(self, steps: int) -> float:
        """The share of the soft start that has passed after so many steps."""
        soft_start = max(self._project.excitation.soft_start, SHORTEST_SOFT_START)
        return min(1.0, steps * self._project.period / soft_start)

    def _signal(self, k: int, fade: float) -> Array:
        """The test signal of step ``k``, scaled to fit within the limits and faded towards the center."""
        center = self._project.excitation.center
        if center is None:
            center = self._rest
        top = np.clip(center + self.amplitude, *self._limits)
        bottom = np.clip(center - self.amplitude, *self._limits)
        wave = bottom + (top - bottom) * (self._waves[k] + 1) / 2
        return fade * wave + (1 - fade) * center

    def _advance_error(self, state: Array, set_point: Array) -> Array:
        """Add a reading to the stacked state, and give that less the stacked set point. Both are about home."""
        no_command = np.zeros(len(self._rest))
        offset = self._offset(state)
        if self._last_stacked is None:
            stacked = self._lags.at_rest(offset, no_command)
        else:
            # Integral action builds on the last command, and must not add up the test signal in it.
            about = self._without_feedback if self._has_integral else self._rest
            stacked = self._lags.advance(self._last_stacked, self._in_force - about, offset)
        self._last_stacked = stacked
        return stacked - self._lags.at_rest(set_point, no_command)

    def _offset(self, state: Array) -> Array:
        """The state about home. Angles stay on the turn of the last sample, so that lags see no jump."""
        offset = state - self._home
        last_offset = 0.0 if self._last_stacked is None else self._last_stacked[: len(offset)]
        is_angle = [signal.angle for signal in self._project.states]
        return offset - whole_turns(offset - last_offset) * is_angle

    def _use_holding_law(self, policy: Policy, ranges: Array) -> None:
        if policy.hold is None:
            raise InputError("excitation.policy names a policy without a holding law.")
        n = len(policy.states)
        self._gain = policy.hold.gain
        self._lags = policy.lags
        self._rest = policy.hold.feedforward
        if self._home is None:
            self._home = policy.hold.mean[:n]
        widest_std = spread(policy.covariance).max(axis=0)[:n]
        drift = 0.0 if policy.certificate.drift is None else policy.certificate.drift[-1]
        self._largest_start_offset = self._project.control.max_deviation * widest_std + drift + ranges


def _amplitude(project: Project) -> Array:
    low, high = project.input_limits
    amplitude = project.excitation.amplitude
    if amplitude is None:
        amplitude = DEFAULT_AMPLITUDE_SHARE * (high - low)
    is_known = np.isfinite(amplitude)
    if not is_known.all():
        name = project.input_names[int(np.argmin(is_known))]
        raise InputError(f"An experiment needs excitation.amplitude, or both limits of {name}.")
    return amplitude
