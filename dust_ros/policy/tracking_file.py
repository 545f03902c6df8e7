"""Reads the parts of a policy file that tracking adds. Their keys are the fields of :mod:`.tracking`."""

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
    """The tracking law of a policy with n states, m inputs and a stacked state of ``size``."""
    set_points = _set_points(tracking.child("set_points"), n)
    p = len(set_points.states)
    handover = tracking.child("handover")
    return Tracking(
        set_points=set_points,
        reference=_reference(tracking.child("reference"), n, m, size, p),
        feedback=_feedback(tracking.child("feedback"), n, m, size, p),
        handover=Handover(handover.array("gain", m, size), handover.array("offset", m), _steps(handover, "steps")),
        allowances=_allowances(tracking.child("allowances"), n, m, horizon),
    )


def read_tracking_bounds(bounds: JsonObject, tracking: Tracking) -> TrackingBounds:
    """What a certificate states of a tracking law."""
    return TrackingBounds(
        settling_time=float(bounds.sizes("settling_time")),
        lag=bounds.sizes("lag", len(tracking.set_points.states)),
        load=bounds.sizes("load", len(tracking.reference.gain)),
        load_deviation=bounds.sizes("load_deviation", len(tracking.reference.dynamics)),
        recovery_time=float(bounds.sizes("recovery_time")),
    )


def _set_points(set_points: JsonObject, n: int) -> SetPoints:
    states = set_points.indices("states", n)
    p = len(states)
    return SetPoints(
        states, set_points.array("target", p), set_points.range("range", p), set_points.sizes("max_step", p)
    )


def _reference(model: JsonObject, n: int, m: int, size: int, p: int) -> ReferenceModel:
    return ReferenceModel(
        dynamics=model.array("dynamics", n, m + size),
        gain=model.array("gain", m, size),
        set_point_gain=model.array("set_point_gain", m, p),
        rate_gain=model.array("rate_gain", m, p),
        offsets=_schedule(model.child("offsets"), p, m + n),
        command_range=model.range("command_range", m),
        max_step=model.sizes("max_step", m),
    )


def _feedback(feedback: JsonObject, n: int, m: int, size: int, p: int) -> IntegralFeedback:
    states = feedback.indices("states", n)
    q = len(states)
    gains = _schedule(feedback.child("gains"), p, m * (size + q))
    return IntegralFeedback(states, gains, _schedule(feedback.child("dead_zones"), p, q))


def _allowances(allowances: JsonObject, n: int, m: int, horizon: int) -> Allowances:
    fading = float(allowances.sizes("fading"))
    if fading >= 1:
        raise allowances.error("fading", "below 1")
    return Allowances(
        std=allowances.sizes("std", n),
        settled=allowances.sizes("settled", n),
        moving=allowances.sizes("moving", n),
        loaded=allowances.sizes("loaded", n),
        planned=allowances.sizes("planned", horizon + 1, n),
        fading=fading,
        patience=_steps(allowances, "patience"),
        reference_range=allowances.range("reference_range", n),
        least_load=allowances.sizes("least_load", m),
    )


def _schedule(schedule: JsonObject, p: int, width: int) -> Schedule:
    nodes = schedule.get("nodes", list)
    if len(nodes) != p or not all(type(count) is int and count > 0 for count in nodes):
        raise schedule.error("nodes", f"{p} whole number(s) from 1")
    span = schedule.range("span", p)
    if (span[0] == span[1]).any():
        raise schedule.error("span", "wider than a point")
    return Schedule(span, tuple(nodes), schedule.array("values", math.prod(nodes), width))


def _steps(owner: JsonObject, name: str) -> int:
    if not 0 <= owner.get(name, int) < 2**31:
        raise owner.error(name, "a number of steps")
    return int(owner.get(name, int))
