"""The policy file: JSON that is readable without this package."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.files import read_text, write_atomically
from dust_ros.policy.json_object import JsonObject
from dust_ros.policy.policy import Certificate, HoldingLaw, Outcome, Policy, Robustness
from dust_ros.policy.tracking import Tracking
from dust_ros.policy.tracking_file import read_tracking, read_tracking_bounds
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.project.task import MAX_HORIZON
from dust_ros.system import Lags, LinearSystem
from dust_ros.terms import FUNCTIONS, Factor, NonlinearSystem, Reading, Term

FORMAT_VERSION = 1
TRACKING_VERSION = 2
"""That of a policy with tracking. A reader of version 1 would only hold the target, so it must refuse the file."""
MAX_POLICY_BYTES = 256 * 2**20
LARGE_COVARIANCE = 200_000
"""Past so many numbers, the covariance is written with fewer digits."""
LARGE_FILE = 500_000
MAX_TERMS = 2000


def save_policy(policy: Policy, path: str | Path) -> None:
    """Write a policy atomically: a failure leaves an existing file as it was."""
    write_atomically(path, policy_to_json(policy))


def load_policy(path: str | Path) -> Policy:
    """Read and validate a policy file."""
    source = read_text(Path(path), "policy file", MAX_POLICY_BYTES)
    try:
        return policy_from_json(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def policy_to_json(policy: Policy) -> str:
    """The text of the policy file, with one top-level key to a line."""
    document = {"format_version": FORMAT_VERSION, **_plain(policy), "lags": policy.lags._asdict()}
    if policy.tracking:
        document["format_version"] = TRACKING_VERSION
    else:
        del document["tracking"]
        document["certificate"] = {name: part for name, part in vars(policy.certificate).items() if name != "tracking"}
    if policy.terms:
        document["terms"] = {name: value for name, value in vars(policy.terms).items() if name != "lags"}
    lines = [f'"{name}": {_as_json(name, value)}' for name, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def policy_from_json(source: str) -> Policy:
    """Validate the text of a policy file. Keys that this release does not know are passed over."""
    if len(source) > MAX_POLICY_BYTES:
        raise InputError(f"The policy is larger than the limit of {MAX_POLICY_BYTES // 2**20} MiB.")
    try:
        # The C parser holds the interpreter's lock to the end, which would stall a control loop on a large file.
        # A callback in Python lets other threads run.
        parse_float = (lambda digits: float(digits)) if len(source) > LARGE_FILE else None
        document = JsonObject(json.loads(source, object_pairs_hook=_unique, parse_float=parse_float), "")
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"The policy is corrupt: it is not valid JSON ({error}).") from None
    version = document.get("format_version", int)
    if version not in (FORMAT_VERSION, TRACKING_VERSION):
        raise InputError(
            f"The policy has format_version {version}, but this release reads {FORMAT_VERSION} and {TRACKING_VERSION}."
        )
    states, inputs = document.texts("states"), document.texts("inputs")
    lags = Lags(*(document.child("lags").get(name, int) for name in Lags._fields))
    n, m, steps = len(states), len(inputs), len(document.get("gains", list))
    size, period = lags.size(n, m), float(document.array("period"))
    if min(n, m, steps) < 1 or min(lags) < 0 or period <= 0:
        raise InputError("The policy is corrupt: it needs signals, steps, lags from 0 and a period above 0.")
    if size > MAX_STACKED_STATES or steps > MAX_HORIZON:
        raise InputError(
            f"The policy is past the limits of {MAX_STACKED_STATES} stacked states and {MAX_HORIZON} steps."
        )
    model = document.child("model")
    tracking = read_tracking(document.child("tracking"), n, m, size, steps) if version == TRACKING_VERSION else None
    return Policy(
        period=period,
        states=states,
        inputs=inputs,
        lags=lags,
        gains=document.array("gains", steps, m, size),
        feedforward=document.array("feedforward", steps, m),
        mean=document.array("mean", steps + 1, size),
        covariance=document.covariance("covariance", steps + 1, size, size),
        hold=_hold(document.child("hold"), n, m, size) if "hold" in document else None,
        model=LinearSystem(
            model.array("A", size, size),
            model.array("B", size, m),
            model.array("offset", size),
            model.covariance("noise", size, size),
        ),
        certificate=_certificate(document.child("certificate"), n, m, steps, tracking),
        settings=_settings(document.child("settings")) if "settings" in document else {},
        recordings=document.texts("recordings", required=False),
        terms=_terms(document.child("terms"), lags, n, m) if "terms" in document else None,
        tracking=tracking,
    )


def _hold(hold: JsonObject, n: int, m: int, size: int) -> HoldingLaw:
    return HoldingLaw(
        hold.array("gain", m, size),
        hold.array("feedforward", m),
        hold.array("mean", size),
        hold.covariance("covariance", size, size) if "covariance" in hold else None,
        hold.array("drift", n) if "drift" in hold else None,
    )


def _certificate(claim: JsonObject, n: int, m: int, steps: int, tracking: Tracking | None) -> Certificate:
    robustness = None
    if "robustness" in claim:
        changes = claim.child("robustness")
        least, most = changes.array("gain", 2).tolist()
        robustness = Robustness((least, most), changes.get("delay", int), changes.array("load", m))
    likely = None
    if "likely" in claim:
        likely = Outcome(*(claim.child("likely").array(field.name, n) for field in dataclasses.fields(Outcome)))
    return Certificate(
        certified=claim.get("certified", bool),
        risk=float(claim.array("risk")),
        reasons=claim.texts("reasons", required=False),
        method=claim.get("method", str) if "method" in claim else "certified",
        limit_risk=float(claim.array("limit_risk")) if "limit_risk" in claim else None,
        guarantees=claim.texts("guarantees", required=False),
        assumptions=claim.texts("assumptions", required=False),
        warnings=claim.texts("warnings", required=False),
        drift=claim.array("drift", steps + 1, n) if "drift" in claim else None,
        likely=likely,
        robustness=robustness,
        proven=claim.get("proven", bool) if "proven" in claim else False,
        tracking=read_tracking_bounds(claim.child("tracking"), tracking) if tracking and "tracking" in claim else None,
    )


def _terms(model: JsonObject, lags: Lags, n: int, m: int) -> NonlinearSystem:
    terms = tuple(
        Term(tuple(_factor(factor, lags, n, m) for factor in term.children("factors", most=2)))
        for term in model.children("terms", most=MAX_TERMS)
    )
    return NonlinearSystem(
        lags=lags,
        linear=model.array("linear", n, m + lags.size(n, m)),
        offset=model.array("offset", n),
        terms=terms,
        weights=model.array("weights", n, len(terms)),
        noise=model.covariance("noise", n, n),
    )


def _factor(factor: JsonObject, lags: Lags, n: int, m: int) -> Factor:
    if factor.get("function", str) not in FUNCTIONS:
        raise factor.error("function", f"one of {', '.join(FUNCTIONS)}")
    rows = factor.array("readings", len(factor.get("readings", list)), 3).tolist()
    for signal, delay, _ in rows:
        if signal not in range(m + n) or delay not in range((lags.inputs if signal < m else lags.states) + 1):
            raise factor.error("readings", "of the policy's signals and within its lags")
    readings = tuple(Reading(int(signal), int(delay), weight) for signal, delay, weight in rows)
    low, high = factor.array("span", 2).tolist()
    return Factor(factor.get("function", str), readings, float(factor.array("level")), (low, high))


def _settings(settings: JsonObject) -> dict[str, Any]:
    if "states" in settings:
        settings.get("states", list)
    return settings.values


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise InputError(f"The policy is corrupt: the key '{name[:60]}' appears twice.")
        values[name] = value
    return values


def _as_json(name: str, value: Any) -> str:
    if name == "covariance" and value.size > LARGE_COVARIANCE and np.isfinite(value).all():
        return _large_covariance(value)
    return json.dumps(value, default=_plain, allow_nan=False)


def _large_covariance(covariance: Array) -> str:
    """With deep lags this is nearly all of the file, and each of its numbers stands in it many times over.

    So each is formatted once, to six digits. The variances grow by more than that rounding could take from a bound.
    """
    size = covariance.shape[1]
    padded = covariance * (1 + 1e-5 * size * np.eye(size))
    padded[0] = covariance[0]
    values, which = np.unique(padded.astype(np.float32), return_inverse=True)
    texts = np.array([f"{value:.6g}" for value in values.tolist()], dtype=object)[which.reshape(covariance.shape)]
    return "[[[" + "]],[[".join("],[".join(map(",".join, matrix)) for matrix in texts.tolist()) + "]]]"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
