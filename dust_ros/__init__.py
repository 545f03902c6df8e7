"""Steer a robot's mean and spread from recorded data, with a certificate.

Names load on first use, so that the controller node never imports a solver.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "errors": ("DataError", "DustError", "InfeasibleError", "InputError", "Remedy", "SolverError"),
    "estimation.estimate": ("Estimate", "estimate"),
    "pipeline": ("design",),
    "policy": ("Law", "Policy", "load_policy", "save_policy"),
    "project": ("Project", "load_project"),
    "recordings.episode": ("Episode", "Recording"),
    "recordings.read": ("read_recordings",),
    "simulation.linear": ("propagate", "simulate"),
    "simulation.state_space": ("law_state_space", "model_state_space"),
    "system": ("Lags", "LinearSystem"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dust_ros' has no attribute '{name}'")
    return getattr(importlib.import_module(f"dust_ros.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
