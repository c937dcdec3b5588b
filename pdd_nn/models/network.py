"""One trained network, compacted: a plain value that runs on NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdd_nn.arrays import Array

if TYPE_CHECKING:
    from torch import nn

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda z: np.maximum(z, 0),
    "elu": lambda z: np.where(z > 0, z, np.expm1(np.minimum(z, 0))),
}


class Layer(NamedTuple):
    """One fully connected layer of a `Network`.

    Attributes:
        weight: A float32 array of shape (units, units or inputs before). A removed connection is 0.
        bias: A float32 array with a number for each unit.

    Examples:
        >>> import numpy as np
        >>> from pdd_nn.training import Layer
        >>> weight, bias = Layer(np.float32([[2, 0]]), np.float32([1]))
        >>> (weight @ [3, 4] + bias).tolist()
        [7.0]
    """

    weight: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class Network:
    """One trained network, which runs on NumPy. A fitted estimator has one as `network_`.

    With `x = encoded[:, inputs]`, the outputs are `layers` applied to `x` in turn, plus `x @ direct.T`. Two
    classes share one output, the log-odds of class 1, and more have an output each. The class with the
    largest logit is predicted, the first in a tie. A regressor has one output, which its `Response` turns
    into a value.

    Attributes:
        inputs: The ascending positions of the encoder's inputs that the network reads. A constant network has
            none.
        layers: The hidden layers, then the output layer. A linear model has only that.
        direct: Skip connections from the inputs to the outputs, if there are any.
        activation: "tanh", "relu" or "elu". It follows each layer but the last.

    Examples:
        >>> import numpy as np
        >>> from pdd_nn.training import Layer, Network
        >>> output = Layer(np.float32([[2]]), np.float32([-1]))
        >>> network = Network(inputs=np.array([1]), layers=(output,), direct=None, activation="tanh")
        >>> network.n_weights, network.predict(np.array([[9, 0], [9, 1]])).tolist()
        (2, [0, 1])
    """

    inputs: Array
    layers: tuple[Layer, ...]
    direct: Array | None
    activation: str

    @classmethod
    def compacted(cls, layers: Sequence[Layer], direct: Array | None, activation: str) -> "Network":
        """The function of these full-size layers, without dead units, unused inputs and their weights."""
        weights = [np.array(layer.weight, dtype=np.float32) for layer in layers]
        biases = [np.array(layer.bias, dtype=np.float32) for layer in layers]
        shape = (len(biases[-1]), weights[0].shape[1])
        direct = np.zeros(shape, np.float32) if direct is None else direct.astype(np.float32)

        def keep_units(i: int, kept: Array) -> None:
            weights[i], biases[i], weights[i + 1] = weights[i][kept], biases[i][kept], weights[i + 1][:, kept]

        hidden = range(len(layers) - 1)
        for i in hidden:  # a unit that reads nothing is a constant, which the next biases take over
            fed = np.count_nonzero(weights[i], axis=1) > 0
            biases[i + 1] += weights[i + 1][:, ~fed] @ ACTIVATIONS[activation](biases[i][~fed])
            keep_units(i, fed)
        for i in reversed(hidden):
            keep_units(i, np.count_nonzero(weights[i + 1], axis=0) > 0)
        if not hidden or not len(biases[0]):
            weights, biases = [direct if hidden else direct + weights[0]], biases[-1:]
            direct = np.zeros_like(direct)
        inputs = np.flatnonzero(weights[0].any(0) | direct.any(0))
        weights[0] = weights[0][:, inputs]
        return cls(
            inputs,
            tuple(Layer(np.ascontiguousarray(w), b) for w, b in zip(weights, biases, strict=True)),
            np.ascontiguousarray(direct[:, inputs]) if direct.any() else None,
            activation,
        )

    @property
    def n_weights(self) -> int:
        """The number of non-zero weights and biases."""
        in_layers = sum(np.count_nonzero(values) for layer in self.layers for values in layer)
        return int(in_layers + (0 if self.direct is None else np.count_nonzero(self.direct)))

    @property
    def n_units(self) -> int:
        """The number of hidden units."""
        return sum(len(layer.bias) for layer in self.layers[:-1])

    def scaled(self, factor: float) -> "Network":
        """With all logits multiplied by `factor`."""
        by = np.float32(factor)
        output = Layer(self.layers[-1].weight * by, self.layers[-1].bias * by)
        return replace(
            self, layers=(*self.layers[:-1], output), direct=None if self.direct is None else self.direct * by
        )

    def outputs(self, encoded: Array) -> Array:
        """Return the outputs, in float64, for `encoded` rows with all of the encoder's inputs."""
        values = x = encoded[:, self.inputs].astype(np.float64)
        for weight, bias in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weight.T + bias)
        values = values @ self.layers[-1].weight.T + self.layers[-1].bias
        if self.direct is not None:
            values += x @ self.direct.T
        return values

    def logits(self, encoded: Array) -> Array:
        """Return the logits of `encoded` rows, with a column for each class."""
        values = self.outputs(encoded)
        return np.pad(values, ((0, 0), (1, 0))) if values.shape[1] == 1 else values

    def probabilities(self, encoded: Array) -> Array:
        """Return the probabilities of `encoded` rows, with a column for each class."""
        logits = self.logits(encoded)
        odds = np.exp(logits - logits.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)

    def predict(self, encoded: Array) -> Array:
        """Return the class of each of the `encoded` rows, as a position from 0."""
        return self.logits(encoded).argmax(1)

    def to_module(self) -> "nn.Module":
        """Return a torch module that computes `logits`."""
        from pdd_nn.models.export.torch import as_module  # only this needs torch

        return as_module(self, self.inputs.tolist(), [0.0] * len(self.inputs), [1.0] * len(self.inputs))
