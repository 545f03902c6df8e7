"""The policy file: JSON that is readable without this package.

Its keys are the fields of :class:`Policy` and of the dataclasses within it, so renaming a field changes the format.
:mod:`.policy_reader` checks what is read.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.files import read_text, write_atomically
from dust_ros.policy.json_object import parse_json_object
from dust_ros.policy.policy import Policy
from dust_ros.policy.policy_reader import read_policy

FORMAT_VERSION = 1
"""The version of a policy without tracking."""
TRACKING_VERSION = 2
"""That of a policy with tracking. A reader of version 1 would only hold the target, so it must refuse the file."""
MAX_POLICY_BYTES = 256 * 2**20
"""A larger file is not read, since parsing takes several times its size in memory."""
LARGE_COVARIANCE = 200_000
"""Past so many numbers, the covariance is written to six digits, which makes the file smaller and quicker to write."""
VARIANCE_PADDING = 1e-5
"""Its variances then grow by this share for each row of the matrix, to make up for rounding the entries of a row."""


def save_policy(policy: Policy, path: str | Path) -> None:
    """Write a policy file. A failure leaves an existing file as it was.

    Args:
        policy: The policy.
        path: The file to write. Missing folders are made.

    Raises:
        InputError: If the file cannot be written.
    """
    write_atomically(path, policy_to_json(policy))


def load_policy(path: str | Path) -> Policy:
    """Read and validate a policy file.

    Args:
        path: The JSON file.

    Returns:
        The policy.

    Raises:
        InputError: If the file cannot be read, is corrupt, or has a format that this release does not know.
    """
    source = read_text(Path(path), "policy file", MAX_POLICY_BYTES)
    try:
        return policy_from_json(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def policy_to_json(policy: Policy) -> str:
    """Write a policy as the text of its file.

    Args:
        policy: The policy.

    Returns:
        JSON with one top-level key to a line.
    """
    version = TRACKING_VERSION if policy.tracking else FORMAT_VERSION
    document = {"format_version": version, **_fields_of(policy)}
    document["lags"] = policy.lags._asdict()
    if not policy.tracking:  # version 1 has neither key
        del document["tracking"]
        document["certificate"] = _fields_of(policy.certificate, without="tracking")
    if policy.terms:
        document["terms"] = _fields_of(policy.terms, without="lags")  # they are the policy's own
    lines = [f'"{name}": {_value_to_json(name, value)}' for name, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def policy_from_json(source: str) -> Policy:
    """Validate the text of a policy file. Keys that this release does not know are ignored.

    Args:
        source: The JSON text.

    Returns:
        The policy.

    Raises:
        InputError: If the text is too large, is corrupt, or has a format that this release does not know.
    """
    if len(source) > MAX_POLICY_BYTES:
        raise InputError(f"The policy is larger than the limit of {MAX_POLICY_BYTES // 2**20} MiB.")
    document = parse_json_object(source)
    version = document.get("format_version", int)
    if version not in (FORMAT_VERSION, TRACKING_VERSION):
        raise InputError(
            f"The policy has format_version {version}, but this release reads {FORMAT_VERSION} and {TRACKING_VERSION}."
        )
    return read_policy(document, has_tracking=version == TRACKING_VERSION)


def _value_to_json(name: str, value: Any) -> str:
    if name == "covariance" and value.size > LARGE_COVARIANCE and np.isfinite(value).all():
        return _large_covariance_to_json(value)
    return json.dumps(value, default=_as_json_value, allow_nan=False)


def _large_covariance_to_json(covariance: Array) -> str:
    """Write the covariances ``(N + 1, S, S)`` to six digits, so that each still bounds the one it stands for.

    With deep lags they are nearly all of the file, and each number stands in them many times over. So each distinct
    number is formatted only once.
    """
    size = covariance.shape[1]
    padded = covariance * (1 + VARIANCE_PADDING * size * np.eye(size))
    padded[0] = covariance[0]  # the start is given, and is no bound

    distinct, which = np.unique(padded.astype(np.float32), return_inverse=True)
    distinct_texts = np.array([f"{value:.6g}" for value in distinct.tolist()], dtype=object)
    texts = distinct_texts[which.reshape(covariance.shape)].tolist()
    return _json_list([_json_list([_json_list(row) for row in matrix]) for matrix in texts])


def _json_list(texts: list[str]) -> str:
    return f"[{','.join(texts)}]"


def _as_json_value(value: Any) -> Any:
    """What stands in the file for an array or a dataclass, which :mod:`json` cannot write by itself."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return _fields_of(value)


def _fields_of(instance: Any, *, without: str | None = None) -> dict[str, Any]:
    """The fields of a dataclass by name. Unlike :func:`dataclasses.asdict`, this copies no array."""
    names = [field.name for field in dataclasses.fields(instance)]
    return {name: getattr(instance, name) for name in names if name != without}
