"""A network as a list of weighted sums, which is how formulas and C headers write it."""

from collections.abc import Callable, Sequence

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data import Input
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response


def sums(network: Network) -> list[Layer]:
    """Its layers in float64, each with a column for every earlier value: the inputs, then each hidden unit.

    Direct weights are then no special case.
    """
    layers, skipped = [], 0
    for weight, bias in network.layers:
        layers.append(Layer(np.pad(weight.astype(float), ((0, 0), (skipped, 0))), bias.astype(float)))
        skipped += weight.shape[1]
    if network.direct is not None:
        layers[-1].weight[:, : len(network.inputs)] += network.direct
    return layers


def unscaled(
    network: Network, inputs: Sequence[Input], response: Response | None, *, centered: bool
) -> list[Layer]:
    """`sums` with the scaling of the inputs, and of a regressor's output, folded in.

    They read 1 or 0 for a category, and a number in its column's units: less its center, if `centered`.
    """
    scale = np.array([item.scale for item in inputs])
    center = np.array([0.0 if centered and item.category is None else item.center for item in inputs])
    layers = sums(network)
    for weight, bias in layers:
        weight[:, : len(inputs)] /= scale
        bias -= weight[:, : len(inputs)] @ center
    if response is not None:
        weight, bias = layers[-1]
        layers[-1] = Layer(weight * response.scale, bias * response.scale + response.center)
    return layers


def spelled(weights: Array, names: Sequence[str], bias: float, number: Callable[[float], str]) -> list[str]:
    """The terms of one sum, such as ["2 * a", "- 3 * b", "+ 1"]."""
    terms = [(weights[i], f" * {names[i]}") for i in np.flatnonzero(weights).tolist()]
    if bias or not terms:
        terms.append((bias, ""))
    (first, factor), *rest = terms
    later = [f"{'-' if value < 0 else '+'} {number(abs(value))}{name}" for value, name in rest]
    return [f"{number(first)}{factor}", *later]
