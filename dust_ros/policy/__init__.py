"""The policy, its file, and the law that runs it."""

from dust_ros.policy.file import load_policy, policy_from_json, policy_to_json, save_policy
from dust_ros.policy.law import Law
from dust_ros.policy.policy import Certificate, HoldingLaw, Outcome, Policy, Robustness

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
