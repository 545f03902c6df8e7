"""The set of plants that the data leave possible."""

from collections.abc import Iterable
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
    kurtosis: float = 0.0  # the noise's excess kurtosis, which chance constraints allow for


@dataclass(frozen=True, eq=False)
class Allowance:
    """What a mild departure from the assumptions adds to the set."""

    bias: Array | float = 0.0  # residual scatter that a richer model would explain; more data leave it
    extra_noise: Array | float = 0.0  # a covariance that the residuals do not show
    colour: float = 1.0  # how far correlation over time can amplify the noise's variance
    peak: Array | float = 1.0  # per state, the variance of the noisiest stretch over the average
    kurtosis: float = 0.0

    @classmethod
    def combined(cls, allowances: Iterable["Allowance"]) -> "Allowance":
        parts = [cls(), *allowances]
        return cls(
            bias=sum(part.bias for part in parts),
            extra_noise=sum(part.extra_noise for part in parts),
            colour=max(part.colour for part in parts),
            peak=np.max(np.broadcast_arrays(*(part.peak for part in parts)), axis=0),
            kurtosis=max(part.kurtosis for part in parts),
        )


def confidence_set(
    model: Model, risk: float, allowance: Allowance | None = None, *, repeats: float = 1.0
) -> UncertaintySet:
    """The set that holds the true plant and its unknown noise with probability ``1 - risk``.

    ``E = theta V`` and the noise bound is ``V / q``. Half the risk goes to ``theta``, a quantile of Roy's
    largest root, and half to ``q``, one of the smallest eigenvalue of a Wishart matrix. Heavy tails lower the
    degrees of freedom of ``V``. ``repeats`` gives the set to expect from that many times as much such data.
    """
    allowance = allowance or Allowance()
    n, p = model.coefficients.shape
    dof = model.samples * repeats - p
    effective = n + (dof - n) / (1 + allowance.kurtosis / 2)
    noise = model.noise * allowance.colour * np.sqrt(np.outer(allowance.peak, allowance.peak)) + allowance.extra_noise
    theta = largest_root(n, p, effective, risk / 2)
    q = smallest_eigenvalue(n, effective, risk / 2)
    return UncertaintySet(
        shape=theta * effective * noise + allowance.bias * repeats,
        weight=model.weight / np.sqrt(repeats),
        noise=noise * effective / q,
        kurtosis=allowance.kurtosis,
    )
