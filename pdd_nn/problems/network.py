"""The paper's network-training problem. Tian, Zhang, Wang and Jin, IEEE TEVC 24(2), 2020.

The variables are the weights of a classifier with one tanh layer: for each hidden unit its bias and input
weights, then for each output its bias and hidden weights. The objectives are the share of weights that are
not zero and the training error, both taken after one gradient step, whose result is what the run keeps.
"""

import hashlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.kernels import tanh_
from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, as_matrix, rows, to_device, to_host, to_index
from pdd_nn.errors import InputError, whole_number
from pdd_nn.problems.benchmark import MOST_VARIABLES

_TRAINING_SHARE = 0.8
_CPU_CHUNK = 2**18  # hidden activations at a time: about what a core's cache holds
_GPU_CHUNK = 2**26


class Rows(NamedTuple):
    inputs: Tensor
    """(1 + n_inputs, n_rows), with a first row of ones for the biases."""
    targets: Tensor
    """(n_outputs, n_rows). With two classes there is one output, whose target is 1 for class 0."""
    classes: Tensor
    by_row: Tensor
    """`inputs` transposed, which suits the gradient's product."""


class NetworkProblem(Problem):
    """Features are standardised over all rows, and the first 80% of the rows are trained on."""

    clips = False
    sparse = True
    built_in = True
    paper_units = True
    uses_autograd = False
    metric = "hv"

    def __init__(
        self,
        features: Any,
        labels: Any,
        *,
        hidden: int = 20,
        name: str = "network",
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        x = as_matrix(features)
        names, y = np.unique(np.asarray(labels), return_inverse=True)
        if x.ndim != 2 or y.shape != (len(x),) or len(x) < 2:
            raise InputError(f"need features (rows, inputs) and a label per row, not {x.shape} and {y.shape}")
        x = (x - x.mean(0)) / np.where(np.ptp(x, axis=0) > 0, x.std(0, ddof=1), np.inf)
        cut = math.ceil(_TRAINING_SHARE * len(x) - 1e-9)
        self._set_up(x[:cut], y[:cut], x[cut:], y[cut:], len(names), hidden, name, dtype, device)

    @classmethod
    def from_split(
        cls,
        train_x: Array,
        train_y: Array,
        test_x: Array,
        test_y: Array,
        *,
        n_classes: int,
        hidden: int = 20,
        name: str = "network",
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> Self:
        """The problem on rows that are already split and scaled, with classes coded from 0."""
        problem = cls.__new__(cls)
        problem._set_up(train_x, train_y, test_x, test_y, n_classes, hidden, name, dtype, device)
        return problem

    def _set_up(
        self,
        train_x: Array,
        train_y: Array,
        test_x: Array,
        test_y: Array,
        n_classes: int,
        hidden: int,
        name: str,
        dtype: str | torch.dtype | None,
        device: str | torch.device | None,
    ) -> None:
        if n_classes < 2:
            raise InputError(f"{name} has only one class, so there is nothing to learn")
        if not (np.isfinite(train_x).all() and np.isfinite(test_x).all()):
            raise InputError(f"the features of {name} have gaps or infinite values")
        self.name, self.hidden = name, whole_number("hidden", hidden, 1)
        self.n_inputs, self.n_outputs = train_x.shape[1], 1 if n_classes == 2 else n_classes
        n_var = self.hidden * (self.n_inputs + 1) + self.n_outputs * (self.hidden + 1)
        if n_var > MOST_VARIABLES:
            raise InputError(f"{hidden} hidden units make {n_var:,} weights; the limit is {MOST_VARIABLES:,}")
        super().__init__(-np.ones(n_var), 1.0, 2, dtype=dtype, device=device)
        self.train, self.test = self._rows(train_x, train_y), self._rows(test_x, test_y)
        digest = hashlib.sha256()
        for part in (train_x, train_y, test_x, test_y):
            digest.update(np.ascontiguousarray(part, dtype=np.float32).data)
        self._data_hash = digest.hexdigest()[:16]

    def _rows(self, x: Array, y: Array) -> Rows:
        inputs = self.lower.new_ones(1 + x.shape[1], len(x))
        inputs[1:] = to_device(x.T, inputs)
        targets = to_device(np.arange(self.n_outputs)[:, None] == y, inputs)
        return Rows(inputs, targets, to_index(y.astype(np.int64), inputs), inputs.T.contiguous())

    def assess(self, X: Tensor) -> Evaluation:
        stepped, F = self._evaluate(X, self.train, step=True)
        return Evaluation(F, X=stepped)

    def score(self, W: Tensor) -> Tensor:
        """Complexity and training error of the weights as they are, with no step."""
        return self._evaluate(W, self.train, step=False)[1]

    def held_out(self, W: Tensor) -> Tensor:
        """Complexity and error on the rows that are not trained on."""
        return self._evaluate(W, self.test, step=False)[1]

    def layers(self, w: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One network's hidden weights (hidden, inputs) and biases, and output weights and biases."""
        inner, outer = (part[0] for part in self._split(w[None]))
        return inner[:, 1:], inner[:, 0], outer[:, 1:], outer[:, 0]

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        values, kept = rng.random((2, n, self.n_var), dtype=np.float32)
        return to_device((2 * values - 1) * (kept < 0.5), self.lower)

    def pareto_front(self) -> Tensor:
        return torch.ones(1, 2, dtype=torch.float64, device="cpu")

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"hidden": self.hidden, "data": self._data_hash}

    def _split(self, W: Tensor) -> tuple[Tensor, Tensor]:
        cut = self.hidden * (self.n_inputs + 1)
        return W[:, :cut].unflatten(1, (self.hidden, -1)), W[:, cut:].unflatten(1, (self.n_outputs, -1))

    def _evaluate(self, W: Tensor, data: Rows, *, step: bool) -> tuple[Tensor, Tensor]:
        """A unit with no weights has no gradient and no effect, so only the others are computed.

        Networks go in order of their number of live units, in chunks padded to the largest number.
        """
        n, hidden = W.shape[0], self.hidden
        if n == 0:
            return W, W.new_empty(0, 2)
        inner, outer = self._split(W.detach().to(self.lower))
        incoming = inner.reshape(n * hidden, -1).clone(memory_format=torch.contiguous_format)
        outgoing = outer[:, :, 1:].mT.reshape(n * hidden, -1).clone(memory_format=torch.contiguous_format)
        dead = to_host(incoming.abs().sum(1) + outgoing.abs().sum(1)).reshape(n, hidden) == 0
        live_count = np.maximum(hidden - dead.sum(1), 1)
        order = live_count.argsort(kind="stable")
        live_first = (dead.argsort(1, kind="stable") + hidden * np.arange(n)[:, None])[order]
        most_units = (_CPU_CHUNK if W.is_cpu else _GPU_CHUNK) // max(1, data.inputs.shape[1])
        chunks = list(_chunks(live_count[order], most_units, self.n_outputs))
        units = to_index(np.concatenate([live_first[span, :width].ravel() for span, width in chunks]), W)

        a, v, bias = (
            incoming.index_select(0, units),
            outgoing.index_select(0, units),
            rows(outer[..., :1], order),
        )
        sizes = [(span.stop - span.start) * width for span, width in chunks]
        work, wrong = a.new_empty(max(sizes), data.inputs.shape[1]), []
        for (span, _), a_part, v_part in zip(chunks, a.split(sizes), v.split(sizes), strict=True):
            chunk = _Chunk(a_part, v_part, bias[span], work[: a_part.shape[0]], data)
            if step:
                chunk.descend_()
            wrong.append(chunk.count_errors())

        back = order.argsort()
        if step:
            outgoing = outgoing.index_copy_(0, units, v).view(n, hidden, -1).mT
            outer = torch.cat([rows(bias, back), outgoing], 2)
            W = torch.cat([incoming.index_copy_(0, units, a).view(n, -1), outer.view(n, -1)], 1)
        used = torch.ne(W, 0, out=a.new_empty(W.shape)).sum(1)
        return W, torch.stack([used / self.n_var, rows(torch.cat(wrong), back) / data.inputs.shape[1]], 1)


class _Chunk:
    """Networks with equally many units, whose first layers make one matrix product."""

    def __init__(self, incoming: Tensor, outgoing: Tensor, bias: Tensor, work: Tensor, data: Rows) -> None:
        n, n_outputs = bias.shape[:2]
        self.incoming, self.bias, self.work, self.data = incoming, bias, work, data
        self.outgoing = outgoing.view(n, -1, n_outputs).mT if n_outputs > 1 else outgoing.view(n, 1, -1)
        self.hidden = work.unflatten(0, (n, -1))

    def logits(self) -> Tensor:
        tanh_(torch.mm(self.incoming, self.data.inputs, out=self.work))
        return torch.bmm(self.outgoing, self.hidden).add_(self.bias)

    def descend_(self) -> None:
        """One step of size 1 on the mean over the rows of ‖output − target‖²/2."""
        inputs, output = self.data.by_row, self.logits().sigmoid_()
        rate = 1 / inputs.shape[0]
        delta = torch.ops.aten.sigmoid_backward(output - self.data.targets, output)
        outgoing_gradient = torch.bmm(delta, self.hidden.mT)
        # With one output, its weight can be applied after the product, which saves a pass over the rows.
        single = delta.shape[1] == 1
        upstream = delta if single else torch.bmm(self.outgoing.mT, delta)
        torch.ops.aten.tanh_backward.grad_input(upstream, self.hidden, grad_input=self.hidden)
        gradient = torch.mm(self.work, inputs)
        self.incoming.sub_(gradient.mul_(self.outgoing.view(-1, 1)) if single else gradient, alpha=rate)
        self.outgoing.sub_(outgoing_gradient, alpha=rate)
        self.bias.sub_(delta.sum(2, keepdim=True), alpha=rate)

    def count_errors(self) -> Tensor:
        logits = self.logits()
        if logits.shape[1] == 1:  # an output of exactly ½ predicts the target 1
            return logits.ge_(0).ne_(self.data.targets).sum((1, 2))
        return (logits.max(1).indices != self.data.classes).sum(1).to(logits.dtype)


def _chunks(ascending_units: Array, most_units: int, n_outputs: int) -> Iterator[tuple[slice, int]]:
    """Runs of networks, each with the number of units that its members are padded to."""
    start = 0
    while start < len(ascending_units):
        rest = ascending_units[start : start + most_units + 1]
        size = max(
            1, int((np.arange(1, len(rest) + 1) * (rest + n_outputs)).searchsorted(most_units, "right"))
        )
        yield slice(start, start + size), int(rest[size - 1])
        start += size
