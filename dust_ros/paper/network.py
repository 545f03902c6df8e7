"""The paper's neural (NN) estimator of the noise realisation: a multilayer perceptron with ReLU activations.

It learns from simulated runs whose noise is known, so it needs the true plant, and it serves only that plant and one
length of recording. Training needs the ``neural`` extra; using a network needs numpy alone.
"""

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
    """A network from a recording ``[x_0 ... x_T, u_0 ... u_(T-1)]`` to its noise ``[xi_0 ... xi_(T-1)]``.

    Attributes:
        layers: Each layer's weights, with its biases as a last row: ``(inputs + 1, outputs)``. A ReLU stands between
            each layer and the next.
    """

    layers: tuple[Array, ...]

    def estimate(self, states: Array, inputs: Array, covariance: Array | None = None) -> NoiseEstimate:
        """Estimate the noise of one recording.

        Args:
            states: ``(n, T + 1)``.
            inputs: ``(m, T)``.
            covariance: The true noise covariance ``(n, n)``, if it is known.

        Returns:
            The realisation ``(n, T)``, with the given covariance or else its own.

        Raises:
            InputError: If the network was trained for other shapes.
        """
        values = _features(states.T, inputs.T)
        feature_count = len(self.layers[0]) - 1
        output_count = self.layers[-1].shape[1]
        if len(values) != feature_count or states[:, 1:].size != output_count:
            raise InputError(
                f"The network was trained for other signals, or another length than {inputs.shape[1]} steps."
            )
        for index, layer in enumerate(self.layers):
            if index > 0:
                values = np.maximum(values, 0)
            values = values @ layer[:-1] + layer[-1]
        return NoiseEstimate.of(values.reshape(-1, len(states)).T, covariance)

    def save(self, path: str | Path) -> None:
        """Write the layers as a numpy ``.npz`` file, which ``design.noise_network`` can name.

        Args:
            path: The file.

        Raises:
            InputError: If it cannot be written.
        """
        content = io.BytesIO()
        np.savez(content, *self.layers)
        write_atomically(path, content.getvalue())

    @classmethod
    def load(cls, path: str | Path) -> "NoiseNetwork":
        """Read what :meth:`save` wrote. Nothing in the file is unpickled.

        Args:
            path: The file.

        Returns:
            The network.

        Raises:
            InputError: If the file cannot be read, or holds no network.
        """
        try:
            with np.load(path, allow_pickle=False) as file:
                count = max(len(file.files), 1)  # so that an empty file fails on its missing first layer
                layers = tuple(file[f"arr_{index}"].astype(float) for index in range(count))
            are_matrices = all(layer.ndim == 2 for layer in layers)
            if not are_matrices or any(layer.shape[1] + 1 != len(after) for layer, after in pairwise(layers)):
                raise ValueError("its layers do not fit together")
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot read the network {path}: {error}.") from None
        return cls(layers)


def train_network(
    plant: LinearSystem, steps: int, *, examples: int = 30_000, epochs: int = 25, width: int = 500, seed: int = 0
) -> NoiseNetwork:
    """Train a network with two hidden layers, by Adam on the squared error.

    Its examples are runs of the plant from standard normal starts, under inputs drawn uniformly from [-1, 1].

    Args:
        plant: The true plant.
        steps: The length T of the recordings that the network is for.
        examples: How many runs to simulate.
        epochs: The most passes over them.
        width: The number of units in each hidden layer.
        seed: Seeds both the runs and the training.

    Returns:
        The network, which takes and gives values in the plant's units.

    Raises:
        InputError: If scikit-learn is not installed.
    """
    try:
        from sklearn.neural_network import MLPRegressor
    except ImportError:
        raise InputError("Training a network needs scikit-learn. Run: pip install '.[neural]'") from None

    features, noises = _training_set(plant, steps, examples, np.random.default_rng(seed))
    feature_mean = features.mean(axis=0)
    feature_std = features.std(axis=0)
    noise_std = noises.std() or np.float32(1)
    model = MLPRegressor(hidden_layer_sizes=(width, width), max_iter=epochs, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # stopping after the given epochs is intended
        model.fit((features - feature_mean) / feature_std, noises / noise_std)

    # The network was trained on standardised values. Fold that scaling into its first and last layers.
    layers = [np.vstack([W, b]).astype(float) for W, b in zip(model.coefs_, model.intercepts_, strict=True)]
    first = layers[0]
    first[:-1] /= feature_std[:, None]
    first[-1] -= feature_mean @ first[:-1]
    layers[-1] *= noise_std
    return NoiseNetwork(tuple(layers))


def _training_set(plant: LinearSystem, steps: int, examples: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Simulate runs, and give their features and their true noise with a row per run."""
    n, m = plant.B.shape
    features = []
    noises = []
    for _ in range(examples):
        inputs = rng.uniform(-1, 1, (steps, m))
        run = simulate(plant, inputs, rng, start=rng.normal(size=(n,)))
        expected = plant.step(run.states, run.inputs)[:-1]
        features.append(_features(run.states, inputs))
        noises.append((run.states[1:] - expected).ravel())
    return np.array(features, dtype=np.float32), np.array(noises, dtype=np.float32)


def _features(states: Array, inputs: Array) -> Array:
    """Lay out states ``(T + 1, n)`` and inputs ``(T, m)`` as the network's input."""
    return np.r_[states.ravel(), inputs.ravel()]
