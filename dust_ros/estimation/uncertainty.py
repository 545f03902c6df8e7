"""The set of linear plants that the data leave possible: a confidence region for multivariate least squares.

With the estimate ``Theta^``, the scatter ``V`` and the weight ``W`` of ``model.py``, the set is::

    Theta = Theta^ + (theta V)^(1/2) D W   for any ||D|| <= 1,   with a noise covariance below V / q

``theta`` is a quantile of Roy's largest root, and ``q`` one of the smallest eigenvalue of a Wishart matrix. The level
is exact only for regressors that do not depend on the noise, which along a trajectory they do.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import Model
from dust_ros.estimation.quantiles import largest_root, smallest_eigenvalue


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """All plants ``Theta^ + shape^(1/2) D weight`` with ``||D|| <= 1`` and at most this noise.

    Attributes:
        shape: ``E``, how uncertain the next state is in each direction, ``(n, n)``.
        weight: ``W``, how that grows with each regressor, ``(p, p)``.
        noise: The upper bound on the noise covariance, ``(n, n)``.
    """

    shape: Array
    weight: Array
    noise: Array


def confidence_set(model: Model, risk: float, *, data_multiple: float = 1.0) -> UncertaintySet:
    """The set that holds the true plant and its unknown noise with probability ``1 - risk``.

    Args:
        model: The least-squares fit, about which the set lies.
        risk: Half of it goes to the coefficients, and half to the noise.
        data_multiple: Gives the set to expect from that many times as much such data.

    Returns:
        The set, with the shape ``theta V`` and the noise ``V / q``.
    """
    n, p = model.coefficients.shape
    dof = model.samples * data_multiple - p
    theta = largest_root(n, p, dof, risk / 2)
    q = smallest_eigenvalue(n, dof, risk / 2)
    return UncertaintySet(
        shape=theta * dof * model.noise,
        weight=model.weight / np.sqrt(data_multiple),
        noise=model.noise * dof / q,
    )
