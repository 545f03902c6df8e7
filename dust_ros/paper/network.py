"""The neural estimator of the noise. Training needs the ``neural`` extra; using a network needs numpy alone."""

import io
import warnings
import zipfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.paper.noise import NoiseEstimate
from dust_ros.simulation.linear import simulate
from dust_ros.system import LinearSystem


@dataclass(frozen=True, eq=False)
class NoiseNetwork:
    """ReLU layers from ``[x_0 ... x_T, u_0 ... u_(T-1)]`` to the noise, for one plant and one length T."""

    layers: tuple[Array, ...]  # each layer's weights, with its biases as the last row

    def estimate(self, states: Array, inputs: Array, covariance: Array | None = None) -> NoiseEstimate:
        """For states ``(n, T + 1)`` and inputs ``(m, T)``."""
        values = np.r_[states.T.ravel(), inputs.T.ravel()]
        if (len(values) + 1, states[:, 1:].size) != (len(self.layers[0]), self.layers[-1].shape[1]):
            raise InputError(
                f"The network was trained for other signals, or another length than {inputs.shape[1]} steps."
            )
        for index, layer in enumerate(self.layers):
            values = (np.maximum(values, 0) if index else values) @ layer[:-1] + layer[-1]
        return NoiseEstimate.of(values.reshape(-1, len(states)).T, covariance)

    def save(self, path: str | Path) -> None:
        content = io.BytesIO()
        np.savez(content, *self.layers)
        write_atomically(path, content.getvalue())

    @classmethod
    def load(cls, path: str | Path) -> "NoiseNetwork":
        try:
            with np.load(path, allow_pickle=False) as file:
                layers = tuple(file[f"arr_{index}"].astype(float) for index in range(max(len(file.files), 1)))
            if any(a.ndim != 2 for a in layers) or any(a.shape[1] + 1 != len(b) for a, b in pairwise(layers)):
                raise ValueError("its layers do not fit together")
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot read the network {path}: {error}.") from None
        return cls(layers)


def train_network(
    plant: LinearSystem, steps: int, *, examples: int = 30_000, epochs: int = 25, width: int = 500, seed: int = 0
) -> NoiseNetwork:
    """Two hidden layers by Adam on squared loss, from runs with standard normal starts and inputs in [-1, 1]."""
    try:
        from sklearn.neural_network import MLPRegressor
    except ImportError:
        raise InputError("Training a network needs scikit-learn. Run: pip install '.[neural]'") from None
    rng, (n, m) = np.random.default_rng(seed), plant.B.shape
    runs = [simulate(plant, rng.uniform(-1, 1, (steps, m)), rng, rng.normal(size=(n,))) for _ in range(examples)]
    features = np.array([np.r_[run.states.ravel(), run.inputs[:-1].ravel()] for run in runs], dtype=np.float32)
    labels = np.array(
        [(run.states[1:] - plant.step(run.states, run.inputs)[:-1]).ravel() for run in runs], dtype=np.float32
    )
    mean, spread, size = features.mean(axis=0), features.std(axis=0), labels.std() or np.float32(1)
    model = MLPRegressor(hidden_layer_sizes=(width, width), max_iter=epochs, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # stopping after the given epochs is intended
        model.fit((features - mean) / spread, labels / size)
    layers = [np.vstack([W, b]).astype(float) for W, b in zip(model.coefs_, model.intercepts_, strict=True)]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    layers[-1] *= size
    return NoiseNetwork(tuple(layers))
