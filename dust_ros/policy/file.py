"""The policy file: JSON that is readable without this package."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.files import read_text, write_atomically
from dust_ros.policy.policy import Certificate, Hold, Outcome, Policy
from dust_ros.project.design import MAX_STACKED_STATES
from dust_ros.project.task import MAX_HORIZON
from dust_ros.system import Lags, LinearSystem

FORMAT_VERSION = 1
MAX_POLICY_BYTES = 256 * 2**20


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
    document = {"format_version": FORMAT_VERSION, **vars(policy), "lags": policy.lags._asdict()}
    lines = [f'"{name}": {json.dumps(value, default=_plain, allow_nan=False)}' for name, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def policy_from_json(source: str) -> Policy:
    """Validate the text of a policy file. Keys that this release does not know are passed over."""
    if len(source) > MAX_POLICY_BYTES:
        raise InputError(f"The policy is larger than the limit of {MAX_POLICY_BYTES // 2**20} MiB.")
    try:
        document = _Object(json.loads(source, object_pairs_hook=_unique), "")
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"The policy is corrupt: it is not valid JSON ({error}).") from None
    version = document.get("format_version", int)
    if version != FORMAT_VERSION:
        raise InputError(f"The policy has format_version {version}, but this release reads {FORMAT_VERSION}.")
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
    return Policy(
        period=period,
        states=states,
        inputs=inputs,
        lags=lags,
        gains=document.array("gains", steps, m, size),
        feedforward=document.array("feedforward", steps, m),
        mean=document.array("mean", steps + 1, size),
        covariance=document.covariance("covariance", steps + 1, size, size),
        hold=_hold(document.child("hold"), m, size) if "hold" in document else None,
        model=LinearSystem(
            model.array("A", size, size),
            model.array("B", size, m),
            model.array("offset", size),
            model.covariance("noise", size, size),
        ),
        certificate=_certificate(document.child("certificate"), n, steps),
        settings=_settings(document.child("settings")) if "settings" in document else {},
        recordings=document.texts("recordings", required=False),
    )


class _Object:
    """A JSON object whose values are checked as they are taken."""

    def __init__(self, values: Any, path: str) -> None:
        if not isinstance(values, dict):
            raise InputError("The policy is corrupt: it is not a JSON object.")
        self.values, self.path = values, path

    def __contains__(self, name: str) -> bool:
        return self.values.get(name) is not None

    def error(self, name: str, wanted: str) -> InputError:
        complaint = f"must be {wanted}" if name in self else "is missing"
        return InputError(f"The policy is corrupt: '{self.path}{name}' {complaint}.")

    def get(self, name: str, kind: type) -> Any:
        if type(self.values.get(name)) is not kind:
            raise self.error(name, f"of type {kind.__name__}")
        return self.values[name]

    def child(self, name: str) -> "_Object":
        return _Object(self.get(name, dict), f"{self.path}{name}.")

    def texts(self, name: str, *, required: bool = True) -> tuple[str, ...]:
        items = self.get(name, list) if required or name in self else []
        if not all(isinstance(item, str) for item in items):
            raise self.error(name, "a list of strings")
        return tuple(items)

    def array(self, name: str, *shape: int) -> Array:
        wanted = f"finite numbers in the shape {list(shape)}" if shape else "a finite number"
        try:
            array = np.array(self.values.get(name))
        except ValueError:
            raise self.error(name, wanted) from None
        if array.dtype.kind not in "iuf" or array.shape != shape or not np.isfinite(array).all():
            raise self.error(name, wanted)
        return array.astype(float)

    def covariance(self, name: str, *shape: int) -> Array:
        array = self.array(name, *shape)
        if (np.diagonal(array, axis1=-2, axis2=-1) < 0).any():
            raise self.error(name, "free of negative variances")
        return array


def _hold(hold: _Object, m: int, size: int) -> Hold:
    return Hold(
        hold.array("gain", m, size),
        hold.array("feedforward", m),
        hold.array("mean", size),
        hold.covariance("covariance", size, size) if "covariance" in hold else None,
    )


def _certificate(claim: _Object, n: int, steps: int) -> Certificate:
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
    )


def _settings(settings: _Object) -> dict[str, Any]:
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


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)
