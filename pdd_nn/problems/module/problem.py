"""A user's own network: its trainable weights are the variables. docs/modules.md is the manual."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pdd_nn.core.objectives import as_scalars, split_answer
from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.problems.interfaces import SupportsModule
from pdd_nn.problems.module.capabilities import batched, detect_capabilities
from pdd_nn.problems.module.weights import FunctionalCall, copy_of, reach, trainable, with_weights
from pdd_nn.runtime.seeding import forked_globals, seeded_globals

_LEAST_SPREAD, _MOST_SPREAD = 1e-3, 0.1  # of a first population around the weights, as shares of the reach
_TRIAL_SPREAD = 0.01


class ModuleProblem(Problem, SupportsModule):
    """Minimise `objectives(net)` over the trainable weights of `module`, starting from those that it has.

    The search works on a copy in evaluation mode: dropout is off, and batch norm keeps to its stored
    statistics. The weights have no bounds. `objectives` is called a few times here, to see how it can be run.

    Args:
        objectives: takes a network like `module` and returns `n_obj` scalars, or {"F": these,
            "G": constraints}, which are met at <= 0 or True. It may draw mini-batches.
        maximize: the objectives to maximise instead, as positions or True for all.
        differentiable: False withholds the gradients from the optimizer.
    """

    __module__ = "pdd_nn.problems.module"  # stored digests hold this name
    clips = False

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(
        self,
        module: nn.Module,
        objectives: Callable[[Any], Any],
        n_obj: int,
        *,
        maximize: Any = None,
        differentiable: bool = True,
        name: str | None = None,
    ) -> None:
        if not isinstance(module, nn.Module):
            raise InputError(f"module must be a torch.nn.Module, not {type(module).__name__}")
        if not callable(objectives):
            raise InputError("objectives must be a function that takes the network")
        parameters = trainable(module)
        dtype = torch.float64 if any(p.dtype == torch.float64 for p in parameters) else torch.float32
        bound = np.repeat([reach(p) for p in parameters], [p.numel() for p in parameters])
        super().__init__(-bound, bound, n_obj, maximize=maximize, dtype=dtype, device=parameters[0].device)
        self.name = name or getattr(objectives, "__name__", type(objectives).__name__)
        self.template, self.function = copy_of(module), objectives
        self.initial = self._weights = torch.cat([p.detach().flatten().to(self.lower) for p in parameters])[
            None
        ]
        self._functional_call = FunctionalCall(self.template)

        nearby = self._spread(np.array([_TRIAL_SPREAD]), np.random.default_rng(0))[0]
        self._capabilities = capabilities = detect_capabilities(self._scalars, nearby, self.n_obj)
        self.noisy, self.most_traced = capabilities.noisy, capabilities.at_once
        self.without_gradient = tuple(m for m, found in enumerate(capabilities.has_gradient) if not found)
        self.differentiable = differentiable and any(capabilities.has_gradient)
        if differentiable and not self.differentiable:
            message = (
                f"{self.name} has no gradient in any objective, so the search will be far slower. NumPy, "
                ".item(), .detach() and no_grad all cut a gradient off. If that is meant, set "
                "differentiable=False."
            )
            warnings.warn(message, PddWarning, stacklevel=4)

    def module(self, x: Any) -> nn.Module:
        """A copy of the module, in evaluation mode, with the weights x: a row of a result's X."""
        x = torch.as_tensor(x, dtype=self.dtype, device=self.device)
        if x.shape != (self.n_var,):
            raise InputError(
                f"{self.name} has {self.n_var} weights, so x cannot have the shape {tuple(x.shape)}"
            )
        with torch.inference_mode(False):
            return with_weights(self.template, x)

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """The module's own weights, and then points around them at all distances."""
        spread = _LEAST_SPREAD * (_MOST_SPREAD / _LEAST_SPREAD) ** rng.random(n)
        spread[:1] = 0
        return self._spread(spread, rng)

    def assess(self, X: Tensor) -> Evaluation:
        # The objectives may use autograd themselves. A graph is built only if they do.
        with torch.inference_mode(False), torch.enable_grad():
            points = X.detach().clone().requires_grad_(self._capabilities.needs_graph)
            return self._evaluation(points, keep_graph=False)

    def traced(self, X: Tensor) -> Evaluation:
        return self._evaluation(X, keep_graph=True)

    def contents(self) -> dict[str, Any]:
        given = {"module": self.template, "objectives": self.function, "differentiable": self.differentiable}
        return given | {"class": type(self)}

    def _spread(self, spread: np.ndarray, rng: np.random.Generator) -> Tensor:
        offsets = torch.from_numpy(rng.standard_normal((len(spread), self.n_var), dtype=np.float32))
        offsets = offsets.to(self.lower).mul_(torch.from_numpy(spread[:, None]).to(self.lower))
        return offsets.mul_(self.upper).add_(self._weights)

    def _evaluation(self, X: Tensor, keep_graph: bool) -> Evaluation:
        capabilities, parts = self._capabilities, []
        chunks = X.split(capabilities.at_once) if len(X) > capabilities.at_once else (X,)
        # A shuffle changes the rounding of a whole pass, and so the course of a run.
        with (
            seeded_globals(0, self.device) if capabilities.draws and not capabilities.noisy else nullcontext()
        ):
            for chunk in chunks:
                # Rewinding the generators gives every point the same mini-batch, as vmap does.
                with (
                    forked_globals(self.device)
                    if capabilities.draws and chunk is not chunks[-1]
                    else nullcontext()
                ):
                    values = self._values(chunk)
                parts.append(values if keep_graph else values.detach())
        values = parts[0] if len(parts) == 1 else torch.cat(parts)
        if values.shape[1] == self.n_obj:
            return Evaluation(values)
        return Evaluation(values[:, : self.n_obj], values[:, self.n_obj :])

    def _values(self, X: Tensor) -> Tensor:
        if len(X) == 1:
            return torch.stack(self._scalars(X[0]))[None]
        try:
            return batched(self._scalars, X)
        except RuntimeError:  # a rare branch may do what vmap cannot; a real error is raised again
            return torch.stack([torch.stack(self._scalars(x)) for x in X])

    def _scalars(self, x: Tensor) -> list[Tensor]:
        with self._functional_call.using(x) as net:
            F, G = split_answer(self.function(net))
        objectives = as_scalars(self.name, F)
        if len(objectives) != self.n_obj:
            raise InputError(
                f"{self.name} returned {len(objectives)} numbers, but n_obj is {self.n_obj}. "
                "Return one scalar for each objective, such as a mean over the rows."
            )
        constraints = [] if G is None else as_scalars(self.name, G, limits=True)
        return [value.to(self.lower) for value in objectives + constraints]
