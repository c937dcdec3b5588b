"""A user's own objectives: a torch or NumPy function."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.objectives import join_values
from pdd_nn.core.problem import CallRunner, Evaluation, Problem
from pdd_nn.core.tensors import as_matrix, resolve_dtype, to_host, unrounded
from pdd_nn.errors import InputError, whole_number
from pdd_nn.problems.calls import Calls, Function
from pdd_nn.problems.interfaces import SupportsWorkers
from pdd_nn.problems.parallel import checked_timeout, checked_workers, evaluating


class FunctionProblem(Problem, SupportsWorkers):
    """A problem made of your own torch or NumPy function and the bounds of its variables.

    Args:
        function: Takes a copy of the points, of shape (n, n_var). It returns the objectives as an (n, n_obj)
            matrix, as a tuple or list of `n_obj` columns, or as a dict with these under "F" and constraints
            under "G".
        lower: The lower bound of each variable, or one number for all.
        upper: The upper bound of each variable, or one number for all.
        n_obj: The number of objectives, at least 2.
        n_var: The number of variables. It is needed if both bounds are single numbers.
        integer: The variables that take whole numbers, as positions or True for all.
        maximize: The objectives to maximise, as positions or True for all. Values keep their signs
            everywhere.
        noisy: True if a point's values vary from call to call. The run then ends by evaluating its best
            points afresh, and reports the means.
        log: The variables to search on a log scale, as positions or True for all. Their bounds must be
            positive. The function and the result keep your units.
        constraints: A function like `function`, with any number of columns. A point is feasible where all are
            <= 0, or True.
        batched: False if the functions take one point at a time. A point for which they return None or NaN
            ranks last.
        numpy: True if they take NumPy arrays instead of tensors. The default dtype is then float64.
        workers: A number of processes (-1 for one per core), or an executor, to make a batch's calls in
            parallel.
        timeout: The seconds that one call may take. A longer one is ended, with the programs that it started,
            and its points rank last. The calls are then made in another process.
        differentiable: True if autograd can follow the functions, so that an optimizer may ask for gradients.
        sparse: True if most variables of a good point are zero.
        reference_front: The true front, of shape (n, n_obj), if it is known. It is used only for metrics.
        name: What reports and messages call the problem. The default is the function's name.
        dtype: "float32" or "float64", as in `Problem`.
        device: Where the points live, as in `Problem`.

    Examples:
        >>> from pdd_nn import FunctionProblem, minimize
        >>> def cost_and_time(X):
        ...     machines = X[:, 0]
        ...     return 5 * machines, 12 / machines
        >>> problem = FunctionProblem(cost_and_time, lower=[1], upper=[3], n_obj=2, integer=True)
        >>> minimize(problem, max_evals=20, seed=0).F.tolist()
        [[5.0, 12.0], [10.0, 6.0], [15.0, 4.0]]
    """

    timeout: float | None = None  # a default of the class, so that a problem without one keeps its digest

    def __init__(
        self,
        function: Function,
        lower: Any,
        upper: Any,
        n_obj: int,
        *,
        n_var: int | None = None,
        integer: Any = None,
        maximize: Any = None,
        noisy: bool = False,
        log: Any = None,
        constraints: Function | None = None,
        batched: bool = True,
        numpy: bool = False,
        workers: int | Executor | None = None,
        timeout: float | None = None,
        differentiable: bool = False,
        sparse: bool = False,
        reference_front: Any = None,
        name: str | None = None,
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        if not callable(function) or not (constraints is None or callable(constraints)):
            raise InputError("the objectives and the constraints must be functions")
        if differentiable and numpy:
            raise InputError("autograd cannot follow NumPy: give differentiable=True or numpy=True, not both")
        if np.ndim(lower) == 0 and np.ndim(upper) == 0:
            if n_var is None:
                raise InputError("with one number for each bound, give the number of variables, n_var")
            lower = [lower] * whole_number("n_var", n_var, 1)
        dtype = dtype or ("float64" if numpy else None)
        super().__init__(
            lower,
            upper,
            n_obj,
            integer=integer,
            maximize=maximize,
            noisy=noisy,
            log=log,
            dtype=dtype,
            device=device,
        )
        if n_var not in (None, self.n_var):
            raise InputError(f"n_var is {n_var}, but there are bounds for {self.n_var} variables")
        self.name = name or getattr(function, "__name__", type(function).__name__)
        self.differentiable, self.sparse, self.has_constraints = differentiable, sparse, bool(constraints)
        self.set_workers(workers)
        if timeout is not None:
            self.set_timeout(timeout)
        self._calls = Calls(
            self.name, function, constraints, self.n_obj, batched=batched, numpy=numpy, device=self.device
        )
        self._calls.may_need_float32 = self.dtype != resolve_dtype(dtype)
        self._front = None if reference_front is None else as_matrix(reference_front)
        if self._front is not None and self._front.shape[1:] != (self.n_obj,):
            raise InputError(f"reference_front must have the shape (n, {n_obj}), not {self._front.shape}")

    def set_workers(self, workers: int | Executor | None) -> None:
        workers = checked_workers(workers)
        if self.timeout is not None:
            checked_timeout(self.timeout, workers)
        self.workers: Any = workers

    def set_timeout(self, seconds: float) -> None:
        if self.differentiable:
            raise InputError(
                "autograd cannot follow a call in a worker: give differentiable=True or a timeout"
            )
        self.timeout = checked_timeout(seconds, self.workers)

    def assess(self, X: Tensor) -> Evaluation:
        calls = self._calls
        if self.workers == 1 and self.timeout is None:
            points = to_host(X) if calls.numpy else X
            F, G = calls(points) if calls.batched else join_values([calls(point[None]) for point in points])
        else:
            with self._evaluating() as evaluator:
                seeds = np.random.SeedSequence().generate_state(len(X))
                pieces = sorted(evaluator(X, seeds, lambda: True), key=lambda piece: piece.rows[0])
            F, G = join_values([(piece.F, piece.G) for piece in pieces])
        return Evaluation(unrounded(F, X), None if G is None else unrounded(G, X))

    def evaluator(self) -> AbstractContextManager[CallRunner | None]:
        in_one_call = self._calls.batched and self.workers == 1 and self.timeout is None
        if in_one_call or type(self).assess is not FunctionProblem.assess:
            return nullcontext()
        return self._evaluating()

    def _evaluating(self) -> AbstractContextManager[CallRunner]:
        self._calls.noisy = self.independent_noise  # which may have been declared since the constructor
        return evaluating(self._calls, self.workers, self.timeout)

    def traced(self, X: Tensor) -> Evaluation:
        return self._calls.traced(X)

    def pareto_front(self) -> Tensor | None:
        return None if self._front is None else torch.tensor(self._front, device="cpu")

    def contents(self) -> dict[str, Any]:
        held = {name: part for name, part in super().contents().items() if name not in ("_calls", "workers")}
        return {
            name: getattr(self._calls, name) for name in ("function", "constraints", "batched", "numpy")
        } | held

    def __getstate__(self) -> dict[str, Any]:
        """An executor stays behind. In a study's worker, the calls are made in turn."""
        return vars(self) if isinstance(self.workers, int) else vars(self) | {"workers": 1}
