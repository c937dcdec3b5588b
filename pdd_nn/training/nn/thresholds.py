"""A first layer of steep tanh units that read one input each, so that a network can follow steps.

Like the piecewise-linear encoding of Gorishniy, Rubachev and Babenko (NeurIPS 2022), the units sit where
trees split. They are fixed while the layers above learn, and are ordinary weights of the finished network.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import to_device, to_index
from pdd_nn.models.network import Layer, Network
from pdd_nn.runtime.kernels import tanh_
from pdd_nn.training.nn.losses import Examples

UNIT_WEIGHTS = 2
"""A weight and a bias."""


@dataclass(frozen=True, eq=False)
class ThresholdLayer:
    """Unit i is tanh(slopes[i] · x[reads[i]] + biases[i])."""

    reads: Array
    slopes: Array
    biases: Array

    def __len__(self) -> int:
        return len(self.reads)

    def applied(self, examples: Examples) -> Examples:
        """The examples with the units for their inputs."""
        like = examples.inputs
        units = like[to_index(np.append(0, self.reads + 1), like)]
        tanh_(
            units[1:].mul_(to_device(self.slopes[:, None], like)).add_(to_device(self.biases[:, None], like))
        )
        return replace(examples, inputs=units, weights=examples.weights / examples.weights.sum())

    def under(self, network: Network) -> Network:
        """The whole network, from one that reads these units, has tanh units and no direct connections."""
        units = network.inputs
        weight = np.zeros((len(units), self.reads.max() + 1), np.float32)
        weight[np.arange(len(units)), self.reads[units]] = self.slopes[units]
        return Network.compacted([Layer(weight, self.biases[units]), *network.layers], None, "tanh")
