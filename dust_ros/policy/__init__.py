"""A policy, its file, and the law that runs it.

A :class:`Policy` is what a design gives: the plan, the gains, the model and the :class:`Certificate`. It never changes.
A :class:`Law` is one run of it, which turns each measured state into a command.
"""

from dust_ros.policy.certificate import Certificate, Outcome, Robustness
from dust_ros.policy.file import load_policy, policy_from_json, policy_to_json, save_policy
from dust_ros.policy.law import Law
from dust_ros.policy.policy import HoldingLaw, Policy

Hold = HoldingLaw  # its name in release 0.1.0, where it was the type of Policy.hold

__all__ = [
    "Certificate",
    "HoldingLaw",
    "Law",
    "Outcome",
    "Policy",
    "Robustness",
    "load_policy",
    "policy_from_json",
    "policy_to_json",
    "save_policy",
]
