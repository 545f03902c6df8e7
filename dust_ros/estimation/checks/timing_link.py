"""The link between a state and the commands of its own row: how strong it is, and which way it runs.

With the innovations ``e_x`` of the state and ``e_u`` of the commands, least squares gives ``e_x = w' e_u + error``.
The link's strength is the ``R^2`` of that fit. A correlation has no direction, so that comes from other signs.

Signs that the command responded to the state, as it should:

- earlier commands move the state the other way, as under negative feedback;
- the row's states alone give the command.

Signs that the state responded to the command:

- earlier states tell nothing about the command (no Granger causality), so the loop was open;
- the link is stronger than feedback on noise would make it;
- the command comes in rare jumps, and is further from Gaussian than the state.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from dust_ros.arrays import TINY_SQUARED, Array
from dust_ros.estimation.checks.timing_fit import RIDGE, SameRowFit

LINK_SIGMAS = 6.0
"""A state and a command go together if their link is so many standard deviations from none."""
LEAST_STRENGTH = 0.1
"""And if the commands explain this share of the state's innovation. Real robots in good order show a third of it."""
LEAST_RESPONSE_SHARE = 0.1
"""A response matters if this share of what a step does in two rows shows in the first. The gain is off by as much."""
LEAST_MOTION_SHARE = 0.02
"""It must also be this share of the state's usual change in a step. Without noise, any trifle is far from chance."""
LATER_SIGMAS = 3.5
"""So clear must a later response be. Feedback pushes back, so that has the opposite sign to the link."""
OPEN_LOOP_SHARE = 0.02
"""A command is not fed back if, beyond chance, earlier states explain less than this share of its innovation."""
CHANCE_SIGMAS = 4
"""What those states explain by chance is a chi-square, and is taken to reach so many of its standard deviations."""
FIRM_STRENGTH = 0.5
"""Feedback with a weaker link than this may not show in that way."""
FIRM_OVER_CHANCE = 8
"""Nor may it in short data, unless the link is so many times the share that chance explains."""
HELD_COMMAND_SHARE = 0.5
"""A command that repeats in this share of the rows does not follow a sensor's noise."""
LARGE_JUMP = 0.5
"""Under feedback, a command's innovation must reach this share of its standard deviation, which noise does not."""
JUMP_QUANTILE = 0.995
"""The quantile of the innovation's size that must reach it. The very largest could be one stray sample."""
DECISIVE_STRENGTH = 0.9
"""A link this strong needs no other sign of its direction. Feedback has it only if noise swamps the excitation."""
RARE_JUMP_KURTOSIS = 4.5
"""A command's innovation comes in rare jumps if its kurtosis is above this. That of a Gaussian is 3."""
BETWEEN_JUMPS_QUANTILE = 0.6
"""Since the jumps are rare, the rows with an innovation below this quantile lie between them."""
SAME_SLOPE_RATIO = 1.5
"""The state follows the jumps if, between them, it goes with the command less than this many times as steeply."""
STATIC_LAW_RATIO = 1.2
"""A row's states alone give its command if they leave less than this many times the error that the past does too."""


class SameRowLink:
    """How one state goes together with the commands of its own row.

    Args:
        fit: The regression of a row on its past.
        state: The index of the state.

    Attributes:
        state: That index.
        strength: The share of the state's innovation that those of the commands explain, from 0 to 1.
        command: The index of the input with the largest part in that.
    """

    def __init__(self, fit: SameRowFit, state: int) -> None:
        self.state = state
        self._fit = fit
        command_innovations = fit.innovations[:, : fit.m]  # e_u, (T, m)
        self._innovation = fit.innovations[:, fit.m + state]  # e_x, (T,)
        self._weights = fit.by_past_and_commands[fit.commands, state]  # w, (m,)
        self._explained = command_innovations @ self._weights  # w' e_u, (T,)
        # The step of the commands that goes with a rise of the state, (m,). Only its direction matters.
        self._step = command_innovations.T @ self._innovation
        self.strength = float(min(_energy(self._explained) / (_energy(self._innovation) + RIDGE**2), 1.0))
        self.command = int(np.argmax(self._weights * self._step))

    @property
    def is_significant(self) -> bool:
        """Whether chance cannot account for the link, even if the noise is larger in the rows that show it."""
        fit = self._fit
        squared_errors = (self._innovation - self._explained) ** 2
        energy = _energy(self._explained)
        variance_where_shown = squared_errors @ self._explained**2 / (energy + RIDGE**2)
        variance = max(squared_errors.mean(), variance_where_shown)
        dof_share = 1 - fit.past_width / fit.rows
        bound = LINK_SIGMAS**2 + 2 * fit.m  # each command explains a little by chance
        return self.strength > LEAST_STRENGTH and energy * dof_share > bound * variance

    @property
    def is_large(self) -> bool:
        """Whether the link matters, beside the robot's response to a step and beside its motion."""
        fit = self._fit
        coefficients = fit.by_past_and_commands
        # The step response of all states in the step's own row, and then of this state in the next.
        first_row = self._step @ coefficients[fit.commands]
        carried_over = first_row @ coefficients[fit.previous_states, self.state]
        delayed = self._step @ coefficients[fit.previous_commands, self.state]
        second_row = first_row[self.state] + carried_over + delayed
        changes_the_gain = first_row[self.state] > LEAST_RESPONSE_SHARE * abs(second_row)

        motion = fit.table[:, fit.states][:, self.state] - fit.table[:, fit.previous_states][:, self.state]
        is_visible = _energy(self._explained) > LEAST_MOTION_SHARE**2 * _energy(motion)
        return bool(is_visible and changes_the_gain)

    @property
    def is_negative_feedback(self) -> bool:
        """Whether earlier commands move the state the other way, so that the link is a controller pushing back."""
        return bool(self._later_response.min() < -LATER_SIGMAS)

    @property
    def lead(self) -> float:
        """The share of a step by which the state is early: that of a command's first effect which is in its row."""
        fit = self._fit
        own_row = self._step @ self._weights
        next_row = self._step @ fit.by_past_and_commands[fit.previous_commands, self.state]
        return float(own_row / (own_row + max(next_row, 0.0)))

    def is_response(self, has_feedback: bool) -> bool:
        """Whether the state responded to the command, given whether another state shows feedback in these rows."""
        if self._is_static_law:
            return False
        is_decisive = self.strength > DECISIVE_STRENGTH
        if self._is_open_loop:
            keeps_responding = self._later_response.max() > LATER_SIGMAS
            if is_decisive or self._is_held or keeps_responding:
                return True
        if has_feedback:
            return False
        return (is_decisive or self._follows_rare_jumps) and self._has_large_jumps

    @property
    def _is_held(self) -> bool:
        return bool(self._fit.held_shares[self.command] > HELD_COMMAND_SHARE)

    @cached_property
    def _later_response(self) -> Array:
        """The t statistics of the past commands' coefficients, summed up to each lag, ``(input_depth,)``.

        For a sum ``c' theta`` that is ``c' theta / (sigma |inv(R') c|)``, with the past's triangular factor ``R``.
        """
        fit = self._fit
        depth = fit.input_depth
        up_to_each_lag = np.triu(np.ones((depth, depth)))
        c = np.zeros((fit.past_width, depth))
        c[: fit.m * depth] = np.kron(up_to_each_lag, self._step[:, None])
        theta = fit.by_past[:, fit.m + self.state]
        R = fit.factor[fit.past, fit.past]
        sigma = np.sqrt(_energy(self._innovation) / (fit.rows - fit.past_width))
        standard_errors = sigma * np.linalg.norm(solve_triangular(R, c, trans="T"), axis=0)
        return theta @ c / (standard_errors + TINY_SQUARED)

    @property
    def _is_open_loop(self) -> bool:
        """Whether earlier states tell nothing about the command, though feedback this strong would have shown."""
        fit = self._fit
        # These rows of the factor hold what the past states explain of the commands, beyond the past commands.
        by_states = _energy(fit.factor[fit.past_states, fit.commands] @ self._weights)
        dof = fit.n * fit.state_depth
        share_by_chance = (dof + CHANCE_SIGMAS * np.sqrt(2 * dof)) / fit.rows
        tell_nothing = by_states < (OPEN_LOOP_SHARE + share_by_chance) * (by_states + _energy(self._explained))
        would_show = self._is_held or self.strength > max(FIRM_STRENGTH, FIRM_OVER_CHANCE * share_by_chance)
        return bool(would_show and tell_nothing)

    @property
    def _follows_rare_jumps(self) -> bool:
        """A cause is further from Gaussian than its effect. And feedback would show most between a command's jumps."""
        if _kurtosis(self._explained) < max(RARE_JUMP_KURTOSIS, _kurtosis(self._innovation)):
            return False
        sizes = np.abs(self._explained)
        is_between_jumps = sizes <= np.quantile(sizes, BETWEEN_JUMPS_QUANTILE)
        explained = self._explained[is_between_jumps]
        return bool(self._innovation[is_between_jumps] @ explained < SAME_SLOPE_RATIO * _energy(explained))

    @property
    def _has_large_jumps(self) -> bool:
        commands = self._fit.table[:, self._fit.commands] @ self._weights
        return bool(np.quantile(np.abs(self._explained), JUMP_QUANTILE) > LARGE_JUMP * commands.std())

    @property
    def _is_static_law(self) -> bool:
        """Whether the command is a mere function of its row's states. One that is held between steps is not."""
        fit = self._fit
        if self._is_held:
            return False
        command = fit.factor[:, fit.commands][:, self.command]
        states = fit.factor[:, fit.states]
        past_and_states = np.hstack([fit.factor[:, fit.past], states])
        variance_by_states = _residual_energy(states, command) / fit.rows
        variance_with_past = _residual_energy(past_and_states, command) / (fit.rows - fit.past_width)
        return variance_by_states < STATIC_LAW_RATIO * variance_with_past


def _energy(values: Array) -> float:
    """The sum of squares."""
    return float(values @ values)


def _kurtosis(values: Array) -> float:
    """The fourth moment over the squared second, of values whose mean is zero."""
    return len(values) * _energy(values**2) / (_energy(values) + RIDGE**2) ** 2


def _residual_energy(columns: Array, target: Array) -> float:
    """The sum of squares that least squares on the columns leaves of the target."""
    return _energy(target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0])
