"""The ``task`` section: where the robot starts, where it must go, and at what cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, spread
from dust_ros.project.schema import (
    KeyReader,
    Nested,
    Place,
    accepts,
    either,
    finite,
    integer,
    is_list,
    key,
    list_of,
    matrix,
    number,
    per_signal,
    require_positive,
    text,
)
from dust_ros.system import Lags

MAX_HORIZON = 1000
_width = number(1e-30)


def _one_spread(std: Array | None, covariance: Array | None, place: Place) -> None:
    if (std is None) == (covariance is None):
        raise place.error("needs either std or covariance" + ("" if std is None else ", but not both"))


@dataclass(frozen=True, eq=False)
class Start:
    """The Gaussian distribution that the robot starts from."""

    mean: Array = key(per_signal("states"), "Per state.")
    std: Array | None = key(per_signal("states", _width), "Standard deviation per state.", None)
    covariance: Array | None = key(matrix("states", "states"), "In place of `std`.", None)
    input: Array | None = key(
        per_signal("inputs"),
        "The command in force before the start. Default: `safe`, or the start of a position.",
        None,
    )

    def check(self, place: Place) -> None:
        _one_spread(self.std, self.covariance, place)
        require_positive(self.matrix, place.at("covariance"), definite=True)

    @property
    def matrix(self) -> Array:
        """The covariance, however it was given."""
        return _covariance(self.std, self.covariance)


@dataclass(frozen=True, eq=False, kw_only=True)
class MovingStart(Start):
    """A start in the middle of a move. It has a past of its own, where any other start has stood still.

    Attributes:
        lags: Those of the stacked state that describes it, with at least one past input.
        stacked_mean: ``(S,)``.
        stacked_covariance: ``(S, S)``.
    """

    lags: Lags
    stacked_mean: Array
    stacked_covariance: Array

    @classmethod
    def of(cls, lags: Lags, n: int, mean: Array, covariance: Array) -> "MovingStart":
        """The start with these moments of its stacked state, for a robot with n states."""
        past_inputs = mean[n * (lags.states + 1) :].reshape(lags.inputs, -1)
        return cls(
            mean=mean[:n],
            covariance=covariance[:n, :n],
            input=past_inputs[0],
            lags=lags,
            stacked_mean=mean,
            stacked_covariance=covariance,
        )

    def moments(self, lags: Lags) -> tuple[Array, Array]:
        """The mean and the covariance of the stacked state in other lags."""
        m = len(np.asarray(self.input))
        own = lags.nearest_columns_in(self.lags, len(self.mean), m)[m:] - m
        return self.stacked_mean[own], self.stacked_covariance[np.ix_(own, own)]


@dataclass(frozen=True, eq=False)
class Target:
    """A mean to reach and a spread to stay within. NaN marks what is left free."""

    mean: Array = key(per_signal("states", nullable=True), "Per state; `null` leaves the mean free.")
    std: Array | None = key(
        per_signal("states", _width, nullable=True),
        "The largest standard deviation per state; `null` leaves the spread free.",
        None,
    )
    covariance: Array | None = key(
        matrix("states", "states", nullable=True),
        "In place of `std`; `null` on the diagonal leaves a spread free.",
        None,
    )
    tolerance: Array | None = key(
        per_signal("states", _width, nullable=True),
        "How far the true mean may be from `mean`, per state. Default: the standard deviation.",
        None,
    )

    def check(self, place: Place) -> None:
        _one_spread(self.std, self.covariance, place)
        if not len(self.aimed) and not len(self.bounded):
            raise place.error("leaves every state free")
        if np.isnan(self.bound).any():
            raise place.at("covariance").error("may hold null only in the rows and columns of free states")
        if len(self.bounded):
            require_positive(self.bound, place.at("covariance"), definite=True)
        for index in self.aimed:
            if np.isnan(self.tolerances[index]):
                raise place.error(f"gives {place.states[index]} a mean, so it needs a std or a tolerance too")

    @property
    def stds(self) -> Array:
        """The largest standard deviation of each state, NaN where free."""
        return spread(_covariance(self.std, self.covariance))

    @property
    def tolerances(self) -> Array:
        """The tolerance of each state's mean, NaN where free."""
        given = self.stds if self.tolerance is None else self.tolerance
        return np.where(np.isnan(self.mean), np.nan, np.where(np.isnan(given), self.stds, given))

    @property
    def aimed(self) -> NDArray[np.intp]:
        """The states that have a mean to reach."""
        return np.flatnonzero(~np.isnan(self.mean))

    @property
    def bounded(self) -> NDArray[np.intp]:
        """The states that have a spread to stay within."""
        return np.flatnonzero(~np.isnan(self.stds))

    @property
    def bound(self) -> Array:
        """The largest covariance of the ``bounded`` states."""
        return _covariance(self.std, self.covariance)[np.ix_(self.bounded, self.bounded)]


def _covariance(std: Array | None, covariance: Array | None) -> Array:
    return np.diag(np.square(std)) if std is not None else np.asarray(covariance)


@accepts(integer(1, MAX_HORIZON).schema)
def _step(raw: Any, place: Place) -> int:
    return integer(1, place.horizon)(raw, place)


@dataclass(frozen=True, eq=False, kw_only=True)
class Waypoint(Target):
    """A target at a given step."""

    step: int = key(_step, "The step at which it holds, from 1 to the horizon.")


@dataclass(frozen=True, eq=False)
class HalfPlane:
    """The limit ``normal . x <= bound`` on the states."""

    normal: Array = key(per_signal("states"), "A coefficient per state.")
    bound: float = key(finite, "The sum of coefficient times state must stay at or below this.")
    name: str | None = key(text, "What messages call it.", None)

    def check(self, place: Place) -> None:
        if not self.normal.any():
            raise place.at("normal").error("is zero, so it limits nothing")


def _cost(kind: str) -> KeyReader:
    """One weight matrix per step, from a scalar, a diagonal or a matrix, or a list of one per step."""

    @accepts(either(per_signal(kind, number(0)).schema, matrix(kind, kind).schema))
    def one(raw: Any, place: Place) -> Array:
        if is_list(raw) and any(is_list(row) for row in raw):
            return require_positive(matrix(kind, kind)(raw, place), place, definite=False)
        return np.diag(per_signal(kind, number(0))(raw, place))

    @accepts(either(one.schema, list_of(one.schema)))
    def read(raw: Any, place: Place) -> Array:
        size = len(getattr(place, kind))
        if is_list(raw) and len(raw) not in (size, place.horizon):
            raise place.error(
                f"has {len(raw)} entries but needs {size} (one for each of the {kind}) "
                f"or {place.horizon} (one for each step)"
            )
        nested = is_list(raw) and any(is_list(row) and any(is_list(cell) for cell in row) for row in raw)
        if is_list(raw) and len(raw) == place.horizon and (len(raw) != size or nested):
            return np.array([one(item, place.at(step)) for step, item in enumerate(raw)])
        return np.repeat(one(raw, place)[None], place.horizon, axis=0)

    return read


@accepts(list_of(per_signal("states").schema))
def _reference(raw: Any, place: Place) -> Array:
    if not is_list(raw) or len(raw) not in (place.horizon, place.horizon + 1):
        raise place.error(f"must be a list of {place.horizon} rows, one for each step")
    rows = [per_signal("states")(row, place.at(step)) for step, row in enumerate(raw)]
    return np.array(rows[: place.horizon])


@dataclass(frozen=True, eq=False)
class Task:
    horizon: int = key(integer(1, MAX_HORIZON), f"The number of steps, at most {MAX_HORIZON}.")
    initial: Start | None = key(
        Nested(Start, word="measured"), "The start, or `measured` to take it from the newest samples."
    )
    target: Target = key(Nested(Target), "What must hold at the horizon.")
    waypoints: tuple[Waypoint, ...] = key(Nested(Waypoint, many=True), "Targets on the way.", ())
    half_planes: tuple[HalfPlane, ...] = key(Nested(HalfPlane, many=True), "Limits on combinations of states.", ())
    state_cost: Array | None = key(
        _cost("states"),
        "A scalar, diagonal or matrix, or one of them per step. Default: 1 / target variance.",
        None,
    )
    input_cost: Array | None = key(_cost("inputs"), "Likewise. Default: 1 / recorded variance.", None)
    reference: Array | None = key(
        _reference, "One row of states per step, for the cost to track. Default: the target mean.", None
    )

    @property
    def goals(self) -> list[Waypoint]:
        """The waypoints in order of step, then the target as a waypoint at the horizon."""
        final = Waypoint(step=self.horizon, **vars(self.target))
        return [*sorted(self.waypoints, key=lambda waypoint: waypoint.step), final]
