"""Steer a robot's mean and spread from recorded data, with a certificate.

Begin with :func:`design`. It takes a :class:`Project` and data, as an :class:`Episode` or from
:func:`read_recordings`, and gives a :class:`Policy`. A :class:`Law` runs that policy step by step.

In the shapes of arrays, ``n`` counts the states, ``m`` the inputs and ``N`` the steps of the horizon. ``S`` is the
length of the stacked state, which is the state together with its :class:`Lags`.
"""

# Each name loads its module on first use, so that the controller node never imports a solver. Type checkers cannot
# follow that, so they read plain imports of the same names. A new public name therefore goes in three places below,
# and test/api/test_types.py checks that they agree.

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "Certificate",
    "DataError",
    "DustError",
    "Episode",
    "Estimate",
    "InfeasibleError",
    "InputError",
    "Lags",
    "Law",
    "LinearSystem",
    "Policy",
    "Problem",
    "Project",
    "Recording",
    "Remedy",
    "Solution",
    "SolverError",
    "Start",
    "design",
    "estimate",
    "law_state_space",
    "load_policy",
    "load_project",
    "make_problem",
    "model_state_space",
    "propagate",
    "read_recordings",
    "save_policy",
    "simulate",
]

if TYPE_CHECKING:
    from dust_ros.errors import DataError, DustError, InfeasibleError, InputError, Remedy, SolverError
    from dust_ros.estimation.estimate import Estimate, estimate
    from dust_ros.pipeline import design, make_problem
    from dust_ros.policy import Certificate, Law, Policy, load_policy, save_policy
    from dust_ros.project import Project, Start, load_project
    from dust_ros.recordings.episode import Episode, Recording
    from dust_ros.recordings.read import read_recordings
    from dust_ros.simulation.linear import propagate, simulate
    from dust_ros.simulation.state_space import law_state_space, model_state_space
    from dust_ros.steering.problem import Problem, Solution
    from dust_ros.system import Lags, LinearSystem
else:  # a type checker that saw __getattr__ would accept any misspelt name
    _NAMES_BY_MODULE = {
        "dust_ros.errors": ("DataError", "DustError", "InfeasibleError", "InputError", "Remedy", "SolverError"),
        "dust_ros.estimation.estimate": ("Estimate", "estimate"),
        "dust_ros.pipeline": ("design", "make_problem"),
        "dust_ros.policy": ("Certificate", "Law", "Policy", "load_policy", "save_policy"),
        "dust_ros.project": ("Project", "Start", "load_project"),
        "dust_ros.recordings.episode": ("Episode", "Recording"),
        "dust_ros.recordings.read": ("read_recordings",),
        "dust_ros.simulation.linear": ("propagate", "simulate"),
        "dust_ros.simulation.state_space": ("law_state_space", "model_state_space"),
        "dust_ros.steering.problem": ("Problem", "Solution"),
        "dust_ros.system": ("Lags", "LinearSystem"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'dust_ros' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
