"""The commands of an experiment."""

import numpy as np

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.system import Lags

MOST_STEPS = 10_000_000
SET_POINT_PARTS = 6


def experiment_steps(project: Project) -> int:
    return max(1, round(project.excitation.duration / project.period))


class Excitation:
    """A seeded signal around the center, on top of any stabilising feedback, within the limits and rates.

    The feedback is the project's gain, or the holding law of ``policy``. ``number`` counts earlier experiments.
    """

    def __init__(self, project: Project, number: int = 0, policy: Policy | None = None) -> None:
        settings, (low, high) = project.excitation, project.input_limits
        self.project, self.steps, self.length = project, 0, experiment_steps(project)
        if self.length > MOST_STEPS:
            raise InputError(f"excitation.duration is more than the limit of {MOST_STEPS:,} periods.")
        amplitude = (high - low) / 4 if settings.amplitude is None else settings.amplitude
        if not np.isfinite(amplitude).all():
            name = project.input_names[int(np.argmin(np.isfinite(amplitude)))]
            raise InputError(f"An experiment needs excitation.amplitude, or both limits of {name}.")
        self.amplitude = amplitude
        self._limits = project.input_limits
        self._most_step = project.input_steps
        self._gain, self._lags, self._home = settings.gain, Lags(), settings.set_point
        self._holds_by_policy = policy is not None
        self._rest = project.safe_command  # the command about which the feedback acts
        self._reach = np.full(len(project.states), np.inf)
        ranges = np.zeros(len(project.states)) if settings.set_point_range is None else settings.set_point_range
        if policy:
            self._hold_with(policy, ranges)

        rng = np.random.default_rng([settings.seed, number])
        self._waves = np.column_stack(
            [_wave(settings.kind, self.length, settings.hold, rng, i) for i in range(len(low))]
        )
        self._dwell = max(1, round(settings.set_point_hold / project.period))
        self._moves = _set_points(self.length // self._dwell + 1, len(project.states), rng) * ranges
        self._moves[0] = 0
        self._sent = project.safe_command  # the command in force
        self._first_offset = np.zeros(len(project.states))
        self._calmed_at: int | None = None
        self._last: tuple[Array, Array] | None = None  # the stacked state about home, and the command about rest

    def require_near(self, state: Array) -> None:
        """Refuse to set a holding law off far from its set point, where it was never meant to act."""
        if self._home is None:
            return
        for signal, offset, reach in zip(self.project.states, self._offset(state), self._reach, strict=True):
            if abs(offset) > reach:
                raise InputError(
                    f"{signal.name} is {signal.amount(abs(offset))} from the set point of the holding law. Bring "
                    "the robot there, or set excitation.set_point."
                )

    @property
    def moves(self) -> Array:
        """For each input and state, whether the feedback or ``position_of`` says that the one moves the other."""
        n = len(self.project.states)
        moves = np.zeros((len(self.amplitude), n), dtype=bool) if self._gain is None else self._gain[:, :n] != 0
        for j, i in self.project.positions.items():
            moves[j, i] = True
        return moves

    def calm(self) -> None:
        """End the experiment, but not its feedback: the signal fades, and the set point goes home and stays."""
        self._calmed_at = self.steps

    def step(self, state: Array, in_force: Array | None = None) -> Array | None:
        """The next command, or None when the experiment is over.

        Args:
            state: The present reading.
            in_force: For the first step, the command that the robot has now, if that is known.
        """
        if self.steps >= self.length and self._calmed_at is None:
            return None
        if self.steps == 0:
            self._rest = self._begin(state, in_force)
        settings = self.project.excitation
        rise = self._ramp(self.steps + 1)
        fade = 1.0 if self._calmed_at is None else 1 - self._ramp(self.steps + 1 - self._calmed_at)
        k = min(self.steps if self._calmed_at is None else self._calmed_at, self.length - 1)

        center = self._rest if settings.center is None else settings.center
        top = np.clip(center + self.amplitude, *self._limits)
        bottom = np.clip(center - self.amplitude, *self._limits)
        signal = fade * (bottom + (top - bottom) * (self._waves[k] + 1) / 2) + (1 - fade) * center
        command = rise * signal + (1 - rise) * self._rest
        if self._gain is not None:
            lags = self._lags
            still = np.zeros(len(command))
            offset = self._offset(state)
            stacked = lags.at_rest(offset, still) if self._last is None else lags.advance(*self._last, offset)
            set_point = rise * fade * self._moves[k // self._dwell] + (1 - rise) * self._first_offset
            command = command + self._gain @ (stacked - lags.at_rest(set_point, still))
        self._sent = np.clip(
            np.clip(command, self._sent - self._most_step, self._sent + self._most_step), *self._limits
        )
        if self._gain is not None:
            self._last = stacked, self._sent - self._rest
        self.steps += 1
        return self._sent

    def _begin(self, state: Array, in_force: Array | None) -> Array:
        """Start from where the robot is, and give the command about which the feedback acts.

        The set point starts there too, so that an unstable robot gets its full gain at once, and yet no jolt. A
        holding law is near its own set point already.
        """
        resting = self.project.resting_command(state)
        self._sent = resting if in_force is None else in_force
        self._home = state if self._home is None else self._home
        if self._holds_by_policy:
            return self._rest
        self._first_offset = self._offset(state)
        return resting

    def _ramp(self, steps: int) -> float:
        return min(1.0, steps * self.project.period / max(self.project.excitation.soft_start, 1e-9))

    def _offset(self, state: Array) -> Array:
        """The state about home. Angles stay on the turn of the last sample, so that lags see no jump."""
        offset = state - self._home
        before = 0.0 if self._last is None else self._last[0][: len(offset)]
        return offset - whole_turns(offset - before) * [signal.angle for signal in self.project.states]

    def _hold_with(self, policy: Policy, ranges: Array) -> None:
        if policy.hold is None:
            raise InputError("excitation.policy names a policy without a holding law.")
        n = len(policy.states)
        self._gain, self._lags, self._rest = policy.hold.gain, policy.lags, policy.hold.feedforward
        self._home = policy.hold.mean[:n] if self._home is None else self._home
        drift = 0.0 if policy.certificate.drift is None else policy.certificate.drift[-1]
        self._reach = self.project.control.max_deviation * spread(policy.covariance).max(axis=0)[:n] + drift + ranges


def _set_points(count: int, states: int, rng: np.random.Generator) -> Array:
    """Random values from -1 to 1. Each round of them visits every part of the range, so no end is left out by luck."""
    rounds = -(-count // SET_POINT_PARTS)
    parts = rng.random((rounds, SET_POINT_PARTS, states)).argsort(axis=1)
    return (2 * (parts + rng.random(parts.shape)) / SET_POINT_PARTS - 1).reshape(-1, states)[:count]


def _wave(kind: str, length: int, hold: int, rng: np.random.Generator, index: int) -> Array:
    """One input's signal, from -1 to 1."""
    k = np.arange(length)
    if kind == "multisine":
        cycles = np.geomspace(0.003, 0.4, 24) * rng.uniform(0.9, 1.1, 24)
        total = sum(np.sin(2 * np.pi * (f * k + rng.random())) for f in cycles)
        return total / np.abs(total).max()
    if kind == "chirp":  # each input sweeps at its own pace, or they would move together
        return np.sin(2 * np.pi * (np.cumsum(0.003 * 100 ** (k * (index + 1) / length % 1)) + rng.random()))
    levels = rng.choice([-1.0, 1.0], length) if kind == "prbs" else rng.uniform(-1, 1, length)
    if kind == "white":
        return levels
    return levels[np.searchsorted(np.cumsum(rng.integers(1, hold + 1, length)), k, side="right")]
