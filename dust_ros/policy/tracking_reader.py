"""Reads the parts of a policy file that tracking adds. Their keys are the fields of :mod:`.tracking`.

Throughout, a policy has ``n`` states, ``m`` inputs, a stacked state of ``size`` values, ``horizon`` steps, ``p`` set
points and ``q`` states with integral action.
"""

import math

from dust_ros.policy.json_object import JsonObject
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import (
    Allowances,
    Handover,
    IntegralFeedback,
    ReferenceModel,
    SetPoints,
    Tracking,
    TrackingBounds,
)


def read_tracking(tracking: JsonObject, n: int, m: int, size: int, horizon: int) -> Tracking:
    """Read the key ``tracking``, which holds the law. Raises :class:`InputError` for a missing or wrong part."""
    set_points = _set_points(tracking.child("set_points"), n)
    p = len(set_points.states)
    return Tracking(
        set_points=set_points,
        reference=_reference(tracking.child("reference"), n, m, size, p),
        feedback=_feedback(tracking.child("feedback"), n, m, size, p),
        handover=_handover(tracking.child("handover"), m, size),
        allowances=_allowances(tracking.child("allowances"), n, m, horizon),
    )


def read_tracking_bounds(bounds: JsonObject, tracking: Tracking) -> TrackingBounds:
    """Read the key ``certificate.tracking``, whose shapes must fit those of the law."""
    n = len(tracking.reference.dynamics)
    m = len(tracking.reference.gain)
    p = len(tracking.set_points.states)
    return TrackingBounds(
        settling_time=float(bounds.non_negative("settling_time")),
        lag=bounds.non_negative("lag", p),
        load=bounds.non_negative("load", m),
        load_deviation=bounds.non_negative("load_deviation", n),
        recovery_time=float(bounds.non_negative("recovery_time")),
    )


def _set_points(set_points: JsonObject, n: int) -> SetPoints:
    states = set_points.indices("states", n)
    p = len(states)
    return SetPoints(
        states=states,
        target=set_points.array("target", p),
        range=set_points.ranges("range", p),
        max_step=set_points.non_negative("max_step", p),
    )


def _reference(model: JsonObject, n: int, m: int, size: int, p: int) -> ReferenceModel:
    return ReferenceModel(
        dynamics=model.array("dynamics", n, m + size),
        gain=model.array("gain", m, size),
        set_point_gain=model.array("set_point_gain", m, p),
        rate_gain=model.array("rate_gain", m, p),
        offsets=_schedule(model.child("offsets"), p, m + n),
        command_range=model.ranges("command_range", m),
        max_step=model.non_negative("max_step", m),
    )


def _feedback(feedback: JsonObject, n: int, m: int, size: int, p: int) -> IntegralFeedback:
    states = feedback.indices("states", n)
    q = len(states)
    return IntegralFeedback(
        states=states,
        gains=_schedule(feedback.child("gains"), p, m * (size + q)),
        dead_zones=_schedule(feedback.child("dead_zones"), p, q),
    )


def _handover(handover: JsonObject, m: int, size: int) -> Handover:
    return Handover(
        gain=handover.array("gain", m, size),
        offset=handover.array("offset", m),
        steps=handover.step_count("steps"),
    )


def _allowances(allowances: JsonObject, n: int, m: int, horizon: int) -> Allowances:
    fading = float(allowances.non_negative("fading"))
    if fading >= 1:
        raise allowances.error("fading", "below 1")
    return Allowances(
        std=allowances.non_negative("std", n),
        settled=allowances.non_negative("settled", n),
        moving=allowances.non_negative("moving", n),
        loaded=allowances.non_negative("loaded", n),
        planned=allowances.non_negative("planned", horizon + 1, n),
        fading=fading,
        patience=allowances.step_count("patience"),
        reference_range=allowances.ranges("reference_range", n),
        least_load=allowances.non_negative("least_load", m),
    )


def _schedule(schedule: JsonObject, p: int, width: int) -> Schedule:
    """A schedule over the p set points, with ``width`` values at each node."""
    nodes = schedule.get("nodes", list)
    if len(nodes) != p or not all(type(count) is int and count > 0 for count in nodes):
        raise schedule.error("nodes", f"{p} whole number(s) from 1")
    span = schedule.ranges("span", p)
    if (span[0] == span[1]).any():
        raise schedule.error("span", "wider than a point")
    return Schedule(span, tuple(nodes), schedule.array("values", math.prod(nodes), width))
