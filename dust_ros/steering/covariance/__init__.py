"""The robust covariance program, its solvers and its re-check."""

from dust_ros.steering.covariance.program import CovarianceProgram, CovarianceSolution, SpreadBound
from dust_ros.steering.covariance.recheck import propagate_bound
from dust_ros.steering.covariance.solve import solve_covariance

__all__ = ["CovarianceProgram", "CovarianceSolution", "SpreadBound", "propagate_bound", "solve_covariance"]
