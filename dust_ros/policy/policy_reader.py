"""Builds a policy from its parsed file, and checks every type and shape on the way.

Throughout, a policy has ``n`` states, ``m`` inputs, a stacked state of ``size`` values and ``horizon`` steps.
"""

from typing import Any

from dust_ros.errors import InputError
from dust_ros.policy.certificate import Certificate, Outcome, Robustness
from dust_ros.policy.json_object import JsonObject
from dust_ros.policy.policy import HoldingIntegral, HoldingLaw, Policy
from dust_ros.policy.tracking import Tracking
from dust_ros.policy.tracking_reader import read_tracking, read_tracking_bounds
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.project.task import MAX_HORIZON
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import FUNCTIONS, Factor, NonlinearSystem, Reading, Term

MAX_TERMS = 2000
"""The most nonlinear terms in a file. It bounds the time that one prediction takes."""
MAX_FACTORS = 2
"""A term is one function of the signals, or the product of two."""


def read_policy(document: JsonObject, *, has_tracking: bool) -> Policy:
    """Read a whole policy.

    Args:
        document: The top level of the file.
        has_tracking: Whether the file's version says that it holds a tracking law.

    Raises:
        InputError: If a key is missing or wrong.
    """
    states = document.texts("states")
    inputs = document.texts("inputs")
    lags = _lags(document.child("lags"))
    horizon = len(document.get("gains", list))
    period = document.number("period")
    n = len(states)
    m = len(inputs)
    size = lags.size(n, m)
    if min(n, m, horizon) < 1 or min(lags) < 0 or period <= 0:
        raise InputError("The policy is corrupt: it needs signals, steps, lags from 0 and a period above 0.")
    if size > MAX_STACKED_STATES or horizon > MAX_HORIZON:
        raise InputError(
            f"The policy is past the limits of {MAX_STACKED_STATES} stacked states and {MAX_HORIZON} steps."
        )

    tracking = read_tracking(document.child("tracking"), n, m, size, horizon) if has_tracking else None
    return Policy(
        period=period,
        states=states,
        inputs=inputs,
        lags=lags,
        gains=document.array("gains", horizon, m, size),
        feedforward=document.array("feedforward", horizon, m),
        mean=document.array("mean", horizon + 1, size),
        covariance=document.covariance("covariance", horizon + 1, size, size),
        hold=_holding_law(document.child("hold"), n, m, size) if "hold" in document else None,
        model=_linear_model(document.child("model"), m, size),
        certificate=_certificate(document.child("certificate"), n, m, horizon, tracking),
        settings=_settings(document.child("settings")) if "settings" in document else {},
        recordings=document.texts("recordings", required=False),
        terms=_nonlinear_model(document.child("terms"), lags, n, m) if "terms" in document else None,
        tracking=tracking,
    )


def _lags(lags: JsonObject) -> Lags:
    return Lags(states=lags.get("states", int), inputs=lags.get("inputs", int))


def _holding_law(hold: JsonObject, n: int, m: int, size: int) -> HoldingLaw:
    return HoldingLaw(
        gain=hold.array("gain", m, size),
        feedforward=hold.array("feedforward", m),
        mean=hold.array("mean", size),
        covariance=hold.covariance("covariance", size, size) if "covariance" in hold else None,
        drift=hold.array("drift", n) if "drift" in hold else None,
        integral=_holding_integral(hold.child("integral"), n, m) if "integral" in hold else None,
    )


def _holding_integral(integral: JsonObject, n: int, m: int) -> HoldingIntegral:
    return HoldingIntegral(gain=integral.array("gain", m, n), load=integral.array("load", m))


def _linear_model(model: JsonObject, m: int, size: int) -> LinearSystem:
    return LinearSystem(
        A=model.array("A", size, size),
        B=model.array("B", size, m),
        offset=model.array("offset", size),
        noise=model.covariance("noise", size, size),
    )


def _certificate(certificate: JsonObject, n: int, m: int, horizon: int, tracking: Tracking | None) -> Certificate:
    tracking_bounds = None
    if tracking and "tracking" in certificate:
        tracking_bounds = read_tracking_bounds(certificate.child("tracking"), tracking)
    return Certificate(
        certified=certificate.get("certified", bool),
        risk=certificate.number("risk"),
        reasons=certificate.texts("reasons", required=False),
        method=certificate.get("method", str) if "method" in certificate else "certified",
        limit_risk=certificate.number("limit_risk") if "limit_risk" in certificate else None,
        guarantees=certificate.texts("guarantees", required=False),
        assumptions=certificate.texts("assumptions", required=False),
        warnings=certificate.texts("warnings", required=False),
        drift=certificate.array("drift", horizon + 1, n) if "drift" in certificate else None,
        likely=_outcome(certificate.child("likely"), n) if "likely" in certificate else None,
        robustness=_robustness(certificate.child("robustness"), m) if "robustness" in certificate else None,
        proven=certificate.get("proven", bool) if "proven" in certificate else False,
        tracking=tracking_bounds,
    )


def _outcome(likely: JsonObject, n: int) -> Outcome:
    return Outcome(mean=likely.array("mean", n), mean_error=likely.array("mean_error", n), std=likely.array("std", n))


def _robustness(robustness: JsonObject, m: int) -> Robustness:
    least, most = robustness.array("gain", 2).tolist()
    return Robustness(gain=(least, most), delay=robustness.get("delay", int), load=robustness.array("load", m))


def _settings(settings: JsonObject) -> dict[str, Any]:
    """The project's settings. They are not validated as a project, since another release may have written them."""
    if "states" in settings:
        settings.get("states", list)  # only to refuse another type
    return settings.values


def _nonlinear_model(model: JsonObject, lags: Lags, n: int, m: int) -> NonlinearSystem:
    terms = tuple(_term(term, lags, n, m) for term in model.children("terms", most=MAX_TERMS))
    return NonlinearSystem(
        lags=lags,
        linear=model.array("linear", n, m + lags.size(n, m)),
        offset=model.array("offset", n),
        terms=terms,
        weights=model.array("weights", n, len(terms)),
        noise=model.covariance("noise", n, n),
    )


def _term(term: JsonObject, lags: Lags, n: int, m: int) -> Term:
    factors = term.children("factors", most=MAX_FACTORS)
    return Term(tuple(_factor(factor, lags, n, m) for factor in factors))


def _factor(factor: JsonObject, lags: Lags, n: int, m: int) -> Factor:
    function = factor.get("function", str)
    if function not in FUNCTIONS:
        raise factor.error("function", f"one of {', '.join(FUNCTIONS)}")
    readings = _readings(factor, lags, n, m)
    low, high = factor.array("span", 2).tolist()
    return Factor(function, readings, factor.number("level"), (low, high))


def _readings(factor: JsonObject, lags: Lags, n: int, m: int) -> tuple[Reading, ...]:
    """A factor's rows of ``[signal, delay, weight]``. The inputs are numbered first, and then the states."""
    count = len(factor.get("readings", list))
    readings = []
    for signal, delay, weight in factor.array("readings", count, 3).tolist():
        longest_delay = lags.inputs if signal < m else lags.states
        # These are floats, and only a whole one is in a range.
        if signal not in range(m + n) or delay not in range(longest_delay + 1):
            raise factor.error("readings", "of the policy's signals and within its lags")
        readings.append(Reading(int(signal), int(delay), weight))
    return tuple(readings)
