"""The gradient step and the errors of many networks with one tanh layer, a chunk of networks at a time.

Each network has products of its own: they are small enough for BLAS to skip copying them into panels.
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array
from pdd_nn.runtime.blocks import even_spans
from pdd_nn.runtime.compilation import fused, is_compiling
from pdd_nn.runtime.kernels import Native, as_tensor, native, tanh_
from pdd_nn.runtime.threads import OwnThreads, spread

_CPU_CHUNK, _GPU_CHUNK = 2**20, 2**26  # hidden activations at a time
_SPARSE_SHARE = 0.25  # of a chunk, for networks that are padded to the widest among them
_LEAST_SHARED, _LEAST_SHARED_RUNS = 3 * 2**18, 4  # less work is done before a second thread is of use


class KernelOperands(NamedTuple):
    """The data's side of the kernel's products: on the device, and laid out as each product needs it."""

    inputs: Tensor
    """(1 + n_inputs, n_rows), with a first row of ones for the biases."""
    targets: Tensor
    """(n_outputs, n_rows). With two classes there is one output, whose target is 1 for class 0."""
    classes: Tensor
    by_row: Tensor
    """`inputs` transposed, which suits the gradient's product."""


class _Chunk(NamedTuple):
    """Networks with equally many units."""

    incoming: Native
    """(networks, units, 1 + n_inputs)"""
    outgoing: Native
    """(networks, n_outputs, units)"""
    bias: Native

    def wrong_rows_(self, data: KernelOperands, step: bool) -> Native:
        inputs, targets = native(data.inputs), native(data.targets)
        if step:
            self._descend_(inputs, targets, native(data.by_row))
        logits = self._forward(inputs)[1]
        if logits.shape[1] == 1:  # an output of exactly ½ predicts the target 1
            return ((logits >= 0) != targets).sum((1, 2))
        return (logits.argmax(1) != native(data.classes)).sum(1)

    def _forward(self, inputs: Native) -> tuple[Native, Native]:
        hidden = self.incoming @ inputs
        _elementwise(_activate, hidden)
        return hidden, self.outgoing @ hidden + self.bias

    def _descend_(self, inputs: Native, targets: Native, by_row: Native) -> None:
        """One step of size 1 on the mean over the rows of ‖output − target‖²/2."""
        (incoming, outgoing, bias), (hidden, output) = self, self._forward(inputs)
        as_tensor(output).sigmoid_()
        delta, rate = (output - targets) * (1 - output) * output, 1 / len(by_row)
        outgoing_gradient = delta @ hidden.mT
        # With one output, its weight can be applied after the product, which saves a pass over the rows.
        upstream, factor = (delta, rate * outgoing.mT) if delta.shape[1] == 1 else (outgoing.mT @ delta, rate)
        _elementwise(_through_tanh, hidden, upstream)
        incoming -= factor * (hidden @ by_row)
        outgoing -= rate * outgoing_gradient
        bias -= rate * delta.sum(2)[..., None]


def _elementwise(kernel: Callable[..., None], hidden: Native, *others: Native) -> None:
    if not is_compiling():
        kernel(hidden, *others)
        return
    with OwnThreads(1):  # threads share the chunks, so a chunk is not divided again
        fused(kernel, as_tensor(hidden), *map(as_tensor, others), above=sys.maxsize)


def _activate(hidden: Native) -> None:
    tanh_(hidden)


def _through_tanh(hidden: Native, upstream: Native) -> None:
    through = as_tensor(hidden)
    torch.ops.aten.tanh_backward.grad_input(as_tensor(upstream), through, grad_input=through)


def count_errors_(inner: Native, outer: Native, data: KernelOperands, *, step: bool) -> Native:
    """Each network's wrong rows, after any step, which changes the weights in place.

    `inner` is (networks, units, 1 + n_inputs) and `outer` (networks, n_outputs, 1 + units), biases first.
    """
    whole = _Chunk(inner, outer[..., 1:], outer[..., :1])
    (n, hidden), n_rows = inner.shape[:2], max(1, data.inputs.shape[1])
    size = n * (hidden + outer.shape[1]) * n_rows

    def wrong_rows(span: slice) -> Native:
        return _Chunk(*(part[span] for part in whole)).wrong_rows_(data, step)

    if not data.inputs.is_cpu:  # to find the live units, the host would have to wait for the device
        return torch.cat([wrong_rows(span) for span in even_spans(n, size, _GPU_CHUNK)])
    if not whole.outgoing.all():
        return _on_live_units_(whole, int(_SPARSE_SHARE * _CPU_CHUNK / n_rows), data, step)
    return np.concatenate(spread(wrong_rows, even_spans(n, size, _CPU_CHUNK), alone=size < _LEAST_SHARED))


def _on_live_units_(whole: _Chunk, most_units: int, data: KernelOperands, step: bool) -> Array:
    """A unit with no weights has no gradient and no effect, so only the others are computed.

    Networks go in order of their number of live units, in chunks padded to the largest number.
    """
    incoming, outgoing, bias = whole.incoming, whole.outgoing.mT, whole.bias
    live = (incoming != 0).any(2) | (outgoing != 0).any(2)
    live_count, live_first = np.maximum(live.sum(1), 1), (~live).argsort(1, kind="stable")
    order, wrong = live_count.argsort(kind="stable"), np.empty(len(live), dtype=int)

    def count(run: tuple[slice, int]) -> None:
        networks = order[run[0]]
        units = networks[:, None], live_first[networks, : run[1]]
        chunk = _Chunk(incoming[units], outgoing[units].mT, bias[networks])
        wrong[networks] = chunk.wrong_rows_(data, step)
        if step:
            incoming[units], outgoing[units], bias[networks] = chunk.incoming, chunk.outgoing.mT, chunk.bias

    runs = list(_runs(live_count[order], most_units, bias.shape[1]))
    spread(count, runs, alone=len(runs) < _LEAST_SHARED_RUNS)
    return wrong


def _runs(ascending_units: Array, most_units: int, n_outputs: int) -> Iterator[tuple[slice, int]]:
    """Runs of networks, each with the number of units that its members are padded to."""
    start = 0
    while start < len(ascending_units):
        rest = ascending_units[start : start + most_units + 1]
        size = max(
            1, int((np.arange(1, len(rest) + 1) * (rest + n_outputs)).searchsorted(most_units, "right"))
        )
        yield slice(start, start + size), int(rest[size - 1])
        start += size
