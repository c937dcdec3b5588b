"""The paper's network-training problem. Tian, Zhang, Wang and Jin, IEEE TEVC 24(2), 2020.

The variables are the weights of a classifier with one tanh layer: for each hidden unit its bias and input
weights, then for each output its bias and hidden weights. The objectives are the share of weights that are
not zero and the training error, both taken after one gradient step, whose result is what the run keeps.
"""

import hashlib
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import array_if_tensor
from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, as_matrix, to_device, to_index
from pdd_nn.errors import InputError, whole_number
from pdd_nn.problems.benchmarks.base import MOST_VARIABLES
from pdd_nn.problems.interfaces import SupportsHeldOut
from pdd_nn.problems.network_step import KernelOperands, count_errors_
from pdd_nn.runtime.kernels import Native, as_tensor, native
from pdd_nn.runtime.threads import OwnThreads

_TRAINING_SHARE = 0.8


class NetworkProblem(Problem, SupportsHeldOut):
    """The paper's network-training problem: the share of non-zero weights against the training error.

    Features are standardised over all rows, and the first 80% of the rows are trained on. `get_problem` makes
    one from a data set.

    Args:
        features: A matrix of numbers, of shape (rows, inputs).
        labels: The class of each row.
        hidden: The number of hidden units.
        name: What reports call the problem.
        dtype: "float32" or "float64", as in `Problem`.
        device: Where the points live, as in `Problem`.

    Examples:
        >>> from pdd_nn import get_problem, minimize
        >>> problem = get_problem("iris", hidden=2)
        >>> result = minimize(problem, "nsga2", pop_size=10, max_evals=30, seed=0)
        >>> problem.held_out(result.X).shape == result.F.shape
        True
    """

    clips = False
    sparse = True
    built_in = True
    paper_units = True
    uses_autograd = False
    metric = "hv"
    error_name = "train_error"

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
        from pdd_nn.data.splits import (
            ordered_split,  # its package imports pandas, which benchmarks do without
        )

        x = as_matrix(features)
        names, y = np.unique(np.asarray(array_if_tensor(labels)), return_inverse=True)
        if x.ndim != 2 or y.shape != (len(x),) or len(x) < 2:
            raise InputError(f"need features (rows, inputs) and a label per row, not {x.shape} and {y.shape}")
        x = (x - x.mean(0)) / np.where(np.ptp(x, axis=0) > 0, x.std(0, ddof=1), np.inf)
        train, test = ordered_split(len(x), _TRAINING_SHARE)
        self._set_up(x[train], y[train], x[test], y[test], len(names), hidden, name, dtype, device)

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
            raise InputError(f"the features of {name} have missing or infinite values")
        self.name, self.hidden = name, whole_number("hidden", hidden, 1)
        self.n_inputs, self.n_outputs = train_x.shape[1], 1 if n_classes == 2 else n_classes
        n_var = self.hidden * (self.n_inputs + 1) + self.n_outputs * (self.hidden + 1)
        if n_var > MOST_VARIABLES:
            raise InputError(f"{hidden} hidden units make {n_var:,} weights; the limit is {MOST_VARIABLES:,}")
        super().__init__(-np.ones(n_var), 1.0, 2, dtype=dtype, device=device)
        self.train, self.test = self._operands(train_x, train_y), self._operands(test_x, test_y)
        digest = hashlib.sha256()
        for part in (train_x, train_y, test_x, test_y):
            digest.update(np.ascontiguousarray(part, dtype=np.float32).data)
        self._data_hash = digest.hexdigest()[:16]

    def _operands(self, x: Array, y: Array) -> KernelOperands:
        inputs = self.lower.new_ones(1 + x.shape[1], len(x))
        inputs[1:] = to_device(x.T, inputs)
        targets = to_device(np.arange(self.n_outputs)[:, None] == y, inputs)
        return KernelOperands(inputs, targets, to_index(y.astype(np.int64), inputs), inputs.T.contiguous())

    def assess(self, X: Tensor) -> Evaluation:
        stepped, F = self._evaluate(X, self.train, step=True)
        return Evaluation(F, X=stepped)

    def score(self, W: Tensor) -> Tensor:
        """Return the complexity and the training error of each row of `W`, without the step of descent."""
        return self._evaluate(W, self.train, step=False)[1]

    def held_out(self, W: Tensor) -> Tensor:
        """Return the complexity of each row of `W`, and its error on the rows that are not trained on."""
        return self._evaluate(W, self.test, step=False)[1]

    def layers(self, w: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Split the point `w` into hidden weights (hidden, inputs) and biases, and those of the output."""
        inner, outer = (part[0] for part in self._split(w[None]))
        return inner[:, 1:], inner[:, 0], outer[:, 1:], outer[:, 0]

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        values, kept = rng.random((2, n, self.n_var), dtype=np.float32)
        return to_device((2 * values - 1) * (kept < 0.5), self.lower)

    def pareto_front(self) -> Tensor:
        return torch.ones(1, 2, dtype=torch.float64, device="cpu")

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"hidden": self.hidden, "data": self._data_hash}

    def _evaluate(self, W: Tensor, data: KernelOperands, *, step: bool) -> tuple[Tensor, Tensor]:
        if W.shape[0] == 0:
            return W, W.new_empty(0, 2)
        # As in torch, a weight that is not finite warns of nothing.
        with OwnThreads(), np.errstate(all="ignore"):
            W = W.detach().to(self.lower, copy=True, memory_format=torch.contiguous_format)
            weights = native(W)
            wrong = count_errors_(*self._split(weights), data, step=step)
            F = native(W.new_empty(len(W), 2))
            F[:, 0], F[:, 1] = (weights != 0).sum(1), wrong
            F[:, 0] /= self.n_var
            F[:, 1] /= data.inputs.shape[1]
        return W, as_tensor(F)

    def _split(self, W: Native) -> tuple[Native, Native]:
        """Views of each network's two layers, a row to a unit."""
        n, cut = W.shape[0], self.hidden * (self.n_inputs + 1)
        return W[:, :cut].reshape(n, self.hidden, -1), W[:, cut:].reshape(n, self.n_outputs, -1)
