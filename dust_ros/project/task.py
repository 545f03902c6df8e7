"""The ``task`` section: where the robot starts, where it must go, and at what cost.

Shapes are for n states, m inputs, N steps and a stacked state of S values. All values are in the signals' own units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, spread
from dust_ros.project.json_schema import either, list_of
from dust_ros.project.schema import KeyContext, KeyReader, Nested, SignalKind, accepts, is_list, key
from dust_ros.project.value_readers import (
    finite,
    flag,
    holds_lists,
    integer,
    matrix,
    number,
    per_signal,
    require_positive,
    semidefinite_matrix,
    text,
)
from dust_ros.system import Lags

MAX_HORIZON = 1000
"""The most steps of a task. A design's time and memory, and the policy file, grow with them."""
SMALLEST_SPREAD = 1e-30
"""The least standard deviation or tolerance, so that dividing by its square stays finite."""

_read_spread = number(SMALLEST_SPREAD)


@dataclass(frozen=True, eq=False)
class Start:
    """The Gaussian distribution that the robot starts from, after it has stood still.

    Attributes:
        mean: The mean of the state, ``(n,)``.
        std: Its standard deviations, ``(n,)``. None if ``covariance`` is given.
        covariance: Its covariance, ``(n, n)``. None if ``std`` is given. :attr:`matrix` serves for both.
        input: The command in force before the start, ``(m,)``. None stands for the project's resting command.
    """

    mean: Array = key(per_signal("states"), "The mean of each state at the start.")
    std: Array | None = key(
        per_signal("states", _read_spread), "The standard deviation of each state at the start.", default=None
    )
    covariance: Array | None = key(
        matrix("states", "states"), "The covariance matrix at the start, in place of `std`.", default=None
    )
    input: Array | None = key(
        per_signal("inputs"),
        "The command in force before the start, per input. Default: `safe`, or with `position_of` the command that "
        "holds the model at the start.",
        default=None,
    )

    def check(self, context: KeyContext) -> None:
        """Validate the start as a whole, once its keys have been read.

        Args:
            context: Where it stands in the file, for messages.

        Raises:
            InputError: If its spread is missing, is given twice, or is not positive definite.
        """
        _require_one_spread(self.std, self.covariance, context)
        require_positive(self.matrix, context.at("covariance"), definite=True)

    @property
    def matrix(self) -> Array:
        """The covariance ``(n, n)``, whether it was given as ``std`` or as ``covariance``."""
        return _covariance_from(self.std, self.covariance)


@dataclass(frozen=True, eq=False, kw_only=True)
class MovingStart(Start):
    """A start in the middle of a move. It has a past of its own, where any other start has stood still.

    Attributes:
        lags: The lags of the stacked state that describes it, with at least one past input.
        stacked_mean: The mean of that stacked state, ``(S,)``.
        stacked_covariance: Its covariance, ``(S, S)``.
    """

    lags: Lags
    stacked_mean: Array
    stacked_covariance: Array

    @classmethod
    def of(cls, lags: Lags, n: int, mean: Array, covariance: Array) -> "MovingStart":
        """Make a start from the distribution of its stacked state.

        Args:
            lags: The lags of that stacked state, with at least one past input.
            n: The number of states.
            mean: The mean of the stacked state, ``(S,)``.
            covariance: Its covariance, ``(S, S)``.

        Returns:
            The start, whose ``input`` is the newest of the past inputs.
        """
        first_input = n * (lags.states + 1)
        past_inputs = mean[first_input:].reshape(lags.inputs, -1)
        return cls(
            mean=mean[:n],
            covariance=covariance[:n, :n],
            input=past_inputs[0],
            lags=lags,
            stacked_mean=mean,
            stacked_covariance=covariance,
        )

    def moments(self, lags: Lags) -> tuple[Array, Array]:
        """Describe this start by a stacked state with other lags.

        Args:
            lags: The other lags. Where they reach further back, the oldest known values are repeated.

        Returns:
            The mean and the covariance of that stacked state.
        """
        n = len(self.mean)
        m = len(np.asarray(self.input))
        columns = lags.nearest_columns_in(self.lags, n, m)
        entries = columns[m:] - m  # the columns are those of [u; s], and only s is wanted
        return self.stacked_mean[entries], self.stacked_covariance[np.ix_(entries, entries)]


@dataclass(frozen=True, eq=False)
class Target:
    """A mean to reach and a spread to stay within. NaN marks what is left free.

    Attributes:
        mean: The mean to reach, ``(n,)``.
        std: The largest standard deviations, ``(n,)``. None if ``covariance`` is given. :attr:`stds` serves for both.
        covariance: The largest covariance, ``(n, n)``. None if ``std`` is given. :attr:`bound` serves for both.
        tolerance: How far the true mean may be from ``mean``, ``(n,)``, as far as that was given.
            :attr:`tolerances` fills in the defaults.
    """

    mean: Array = key(per_signal("states", nullable=True), "The mean to reach, per state. `null` leaves a mean free.")
    std: Array | None = key(
        per_signal("states", _read_spread, nullable=True),
        "The largest standard deviation between runs, per state. `null` leaves a spread free.",
        default=None,
    )
    covariance: Array | None = key(
        matrix("states", "states", nullable=True),
        "The largest covariance matrix, in place of `std`. `null` on the diagonal leaves a spread free.",
        default=None,
    )
    tolerance: Array | None = key(
        per_signal("states", _read_spread, nullable=True),
        "How far the true mean may be from `mean`, per state. Default: that state's largest standard deviation.",
        default=None,
    )

    def check(self, context: KeyContext) -> None:
        """Validate the target as a whole, once its keys have been read.

        Args:
            context: Where it stands in the file, for messages.

        Raises:
            InputError: If it asks for nothing, has no valid spread, or has a mean without a tolerance.
        """
        _require_one_spread(self.std, self.covariance, context)
        if not len(self.aimed) and not len(self.bounded):
            raise context.error("leaves every state free")
        if np.isnan(self.bound).any():
            raise context.at("covariance").error("may hold null only in the rows and columns of free states")
        if len(self.bounded):
            require_positive(self.bound, context.at("covariance"), definite=True)
        for index in self.aimed:
            if np.isnan(self.tolerances[index]):
                raise context.error(f"gives {context.states[index]} a mean, so it needs a std or a tolerance too")

    @property
    def stds(self) -> Array:
        """The largest standard deviation of each state, ``(n,)``. It is NaN where the spread is free."""
        return spread(_covariance_from(self.std, self.covariance))

    @property
    def tolerances(self) -> Array:
        """The tolerance of each state's mean, ``(n,)``. It is NaN where the mean is free."""
        tolerances = self.stds
        if self.tolerance is not None:
            tolerances = np.where(np.isnan(self.tolerance), tolerances, self.tolerance)
        return np.where(np.isnan(self.mean), np.nan, tolerances)

    @property
    def aimed(self) -> NDArray[np.intp]:
        """The indices of the states that have a mean to reach."""
        return np.flatnonzero(~np.isnan(self.mean))

    @property
    def bounded(self) -> NDArray[np.intp]:
        """The indices of the states that have a spread to stay within."""
        return np.flatnonzero(~np.isnan(self.stds))

    @property
    def bound(self) -> Array:
        """The largest covariance, with a row and a column for each of the :attr:`bounded` states."""
        return _covariance_from(self.std, self.covariance)[np.ix_(self.bounded, self.bounded)]


def _require_one_spread(std: Array | None, covariance: Array | None, context: KeyContext) -> None:
    if std is None and covariance is None:
        raise context.error("needs either std or covariance")
    if std is not None and covariance is not None:
        raise context.error("needs either std or covariance, but not both")


def _covariance_from(std: Array | None, covariance: Array | None) -> Array:
    return np.diag(np.square(std)) if std is not None else np.asarray(covariance)


@accepts(integer(1, MAX_HORIZON).schema)
def _read_step(raw: Any, context: KeyContext) -> int:
    return integer(1, context.horizon)(raw, context)


@dataclass(frozen=True, eq=False, kw_only=True)
class Waypoint(Target):
    """A target on the way. It also has the attributes of :class:`Target`.

    Attributes:
        step: The step at which it must be met, from 1 to the horizon.
    """

    step: int = key(_read_step, "The step at which it must be met, from 1 to the horizon.")


@dataclass(frozen=True, eq=False)
class HalfPlane:
    """The limit ``normal . x <= bound`` on the state ``x``.

    Attributes:
        normal: A coefficient for each state, ``(n,)``.
        bound: The most that the weighted sum may be.
        name: What messages call the limit, if it was given a name.
    """

    normal: Array = key(per_signal("states"), "A coefficient per state.")
    bound: float = key(finite, "The sum of coefficient times state must stay at or below this.")
    name: str | None = key(text, "What messages call this limit.", default=None)

    def check(self, context: KeyContext) -> None:
        """Validate the half-plane as a whole, once its keys have been read.

        Args:
            context: Where it stands in the file, for messages.

        Raises:
            InputError: If its normal is zero.
        """
        if not self.normal.any():
            raise context.at("normal").error("is zero, so it limits nothing")


def _cost_per_step(kind: SignalKind) -> KeyReader:
    """A reader of a weight matrix for each step. The file gives one weight for all steps, or a list of one for each."""
    read_weight = semidefinite_matrix(kind)

    @accepts(either(read_weight.schema, list_of(read_weight.schema)))
    def read(raw: Any, context: KeyContext) -> Array:
        size = len(context.names(kind))
        if is_list(raw) and len(raw) not in (size, context.horizon):
            raise context.error(
                f"has {len(raw)} entries but needs {size} (one for each of the {kind}) "
                f"or {context.horizon} (one for each step)"
            )
        if _varies_by_step(raw, size, context.horizon):
            return np.array([read_weight(entry, context.at(step)) for step, entry in enumerate(raw)])
        weight = read_weight(raw, context)
        return np.repeat(weight[None], context.horizon, axis=0)

    return read


def _varies_by_step(cost: Any, size: int, horizon: int) -> bool:
    """Whether a raw cost on ``size`` signals is a list with an entry for each step."""
    if not is_list(cost) or len(cost) != horizon:
        return False
    if horizon != size:
        return True
    # It could be one diagonal or one matrix, and counts as that unless its entries are matrices themselves.
    return any(holds_lists(entry) for entry in cost)


_read_state = per_signal("states")


@accepts(list_of(_read_state.schema))
def _read_reference(raw: Any, context: KeyContext) -> Array:
    """Read a state for each step. One more for the horizon itself is allowed, and dropped since it has no cost."""
    if not is_list(raw) or len(raw) not in (context.horizon, context.horizon + 1):
        raise context.error(f"must be a list of {context.horizon} rows, one for each step")
    rows = [_read_state(row, context.at(step)) for step, row in enumerate(raw)]
    return np.array(rows[: context.horizon])


@dataclass(frozen=True, eq=False)
class Task:
    """A move from a start to a target in a fixed number of steps, and the quadratic cost that ranks the ways there.

    Attributes:
        horizon: The number of steps, N.
        initial: The distribution at step 0. None if it is to be measured from the newest samples.
        target: What must hold at step N.
        waypoints: What must hold at other steps, in the order of the file.
        half_planes: Limits on weighted sums of the states.
        state_cost: The weight on the state's distance from the reference at each step, ``(N, n, n)``. None stands
            for 1 over the target's variance.
        input_cost: The weight on the command at each step, ``(N, m, m)``. None stands for 1 over its recorded variance.
        reference: The state that the cost pulls towards at each step, ``(N, n)``. None stands for the target's mean.
        may_leave: Whether the robot may leave a resting target after the horizon, for want of a holding law.
    """

    horizon: int = key(integer(1, MAX_HORIZON), f"The number of steps that the move takes, at most {MAX_HORIZON}.")
    initial: Start | None = key(
        Nested(Start, word="measured"),
        "The distribution that the robot starts from, or `measured` to take it from the newest samples.",
    )
    target: Target = key(Nested(Target), "The mean and the spread that the robot must have at the horizon.")
    waypoints: tuple[Waypoint, ...] = key(Nested(Waypoint, many=True), "Targets on the way.", default=())
    half_planes: tuple[HalfPlane, ...] = key(
        Nested(HalfPlane, many=True), "Limits on weighted sums of the states.", default=()
    )
    state_cost: Array | None = key(
        _cost_per_step("states"),
        "The weight on the squared distance from `reference`: a number, a diagonal or a matrix, or a list with one of "
        "them per step. Default: 1 / target variance.",
        default=None,
    )
    input_cost: Array | None = key(
        _cost_per_step("inputs"),
        "The weight on the squared commands, in the same forms as `state_cost`. Default: 1 / recorded variance.",
        default=None,
    )
    reference: Array | None = key(
        _read_reference,
        "The path that `state_cost` pulls towards, with one row of states per step. Default: the target mean.",
        default=None,
    )
    may_leave: bool = key(
        flag,
        "Certify the move even if no law holds the target, and the robot would leave it under the safe command.",
        default=False,
    )

    @property
    def has_own_costs(self) -> bool:
        """Whether it gives a cost or a reference, in place of the defaults."""
        return any(setting is not None for setting in (self.state_cost, self.input_cost, self.reference))

    @property
    def goals(self) -> list[Waypoint]:
        """The waypoints in order of step, then the target as a waypoint at the horizon."""
        on_the_way = sorted(self.waypoints, key=lambda waypoint: waypoint.step)
        final = Waypoint(step=self.horizon, **vars(self.target))
        return [*on_the_way, final]
