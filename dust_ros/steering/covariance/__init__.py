"""Robust covariance steering: a semidefinite program for the gains, its solvers and its re-check.

``program`` states the program, and ``solve`` is the way in. It scales the program (``chain``) and hands it to the
interior-point method of ``stagewise`` (with ``cones``, ``newton`` and ``start``) or to Clarabel (``general``). No
solver is trusted: ``recheck`` recomputes every bound from the gains.
"""

from dust_ros.steering.covariance.program import CovarianceProgram, CovarianceSolution, SpreadBound
from dust_ros.steering.covariance.recheck import propagate_bound
from dust_ros.steering.covariance.solve import solve_covariance

__all__ = ["CovarianceProgram", "CovarianceSolution", "SpreadBound", "propagate_bound", "solve_covariance"]
