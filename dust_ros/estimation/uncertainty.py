"""The set of linear plants that the data leave possible."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import Model
from dust_ros.estimation.quantiles import largest_root, smallest_eigenvalue


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """All plants ``Theta^ + shape^(1/2) D weight`` with ``||D|| <= 1`` and at most this noise."""

    shape: Array  # E, (n, n)
    weight: Array  # W, (p, p)
    noise: Array  # (n, n)


def confidence_set(model: Model, risk: float, *, data_multiple: float = 1.0) -> UncertaintySet:
    """The set that holds the true plant and its unknown noise with probability ``1 - risk``.

    ``E = theta V`` and the noise bound is ``V / q``. Half the risk goes to ``theta``, a quantile of Roy's
    largest root, and half to ``q``, one of the smallest eigenvalue of a Wishart matrix.
    ``data_multiple`` gives the set to expect from that many times as much such data.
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
