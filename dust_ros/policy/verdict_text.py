"""Puts a policy's certificate into words, for :meth:`Policy.verdict`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dust_ros.arrays import rounded_down
from dust_ros.policy.certificate import Outcome, Robustness

if TYPE_CHECKING:
    from dust_ros.policy.policy import Policy

STD_OVER_LEAST_ERROR = 100
"""A mean's error is shown as at least its spread over this, since finer digits would not show in any run."""
LEAST_RELATIVE_ERROR = 1e-6
"""It is also at least this share of the mean, which is written to seven digits."""
LEAST_ERROR = 1e-300
"""Stands for an error of zero, which has no logarithm."""


def verdict_sections(policy: "Policy") -> list[tuple[str, Sequence[str]]]:
    """The sections of a policy's verdict, each as a title and its lines."""
    certificate = policy.certificate
    sections: list[tuple[str, Sequence[str]]] = []
    if certificate.certified:
        title = f"Certified with probability {1 - certificate.risk:.6g} over the recording"
        sections.append((title, certificate.guarantees))
    else:
        sections.append((f"Not certified (method: {certificate.method})", certificate.reasons))

    if certificate.certified and certificate.robustness:
        when = " at the horizon" if policy.tracking else ""
        title = f"How much the robot may change, with the task still met{when} (commands may be clipped)"
        sections.append((title, _robustness_lines(policy, certificate.robustness)))
    if certificate.likely:
        title = "Likely outcome at the horizon, over plausible robots"
        sections.append((title, _outcome_lines(policy, certificate.likely)))
    if certificate.certified and certificate.assumptions:
        sections.append(("Assumptions", certificate.assumptions))
    return sections


def _robustness_lines(policy: "Policy", robustness: Robustness) -> list[str]:
    least, most = robustness.gain  # they are equal if the smallest change that verification tries, 2%, already fails
    gain = f"from {least:.0%} to {most:.0%} of the recorded one" if least < most else "under 2% either way"

    steps = robustness.delay
    delay = f"{steps} step(s), or {steps * policy.period:.3g} s" if steps else "under one step"

    loads = []
    for index, (name, load) in enumerate(zip(policy.inputs, robustness.load, strict=True)):
        size = f"±{rounded_down(load):g}{_unit_suffix(policy, 'inputs', index)}" if load else "none"
        loads.append(f"{size} on {name}")

    return [
        f"Gain: {gain}.",
        f"Extra delay: {delay}.",
        f"Constant load during the move, as the command that would balance it: {', or '.join(loads)}.",
    ]


def _outcome_lines(policy: "Policy", likely: Outcome) -> list[str]:
    lines = []
    for index, name in enumerate(policy.states):
        unit = _unit_suffix(policy, "states", index)
        mean = _mean_with_error(likely.mean[index], likely.mean_error[index], likely.std[index])
        rounded_std = float(f"{likely.std[index]:.2g}")
        lines.append(f"{name}: mean {mean}{unit}, standard deviation {rounded_std:g}{unit}")
    return lines


def _mean_with_error(mean: float, error: float, std: float) -> str:
    """Write a mean and its error, both rounded at the error's first digit, as in ``1.02 +/- 0.03``."""
    error = max(error, std / STD_OVER_LEAST_ERROR, abs(mean) * LEAST_RELATIVE_ERROR, LEAST_ERROR)
    decimals = -math.floor(math.log10(error))
    rounded_mean = round(float(mean), decimals) + 0.0  # adding zero turns -0 into 0
    rounded_error = round(float(error), decimals)
    return f"{rounded_mean:.7g} +/- {rounded_error:g}"


def _unit_suffix(policy: "Policy", kind: str, index: int) -> str:
    """A space and the unit of one of the ``states`` or ``inputs``, or nothing if the policy's settings give none.

    It reads the raw settings, so that those of another release still give their units.
    """
    signals = policy.settings.get(kind)
    if not isinstance(signals, list) or index >= len(signals):
        return ""
    signal = signals[index]
    if not isinstance(signal, dict) or not signal.get("unit"):
        return ""
    return f" {signal['unit']}"
