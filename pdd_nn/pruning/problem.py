"""A module, a loss and a score as a problem of two objectives: the score and the density."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pdd_nn.core.objectives import as_scalars
from pdd_nn.core.problem import Evaluation, Problem, Slopes
from pdd_nn.errors import InputError
from pdd_nn.problems.module import capabilities
from pdd_nn.problems.module.scorer import Scalars, Scorer
from pdd_nn.problems.module.sparsity import WeightSparsity
from pdd_nn.problems.module.template import Template
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.runtime.seeding import exclusive_globals

SCORED_BATCHES = 4
"""Tuned. Without validation, a network's score is its mean loss on so many batches, always the same."""


class PruningProblem(Problem):
    """Gradients are the loss's, in training mode. Values are the score's, in evaluation mode.

    Unlike a `ModuleProblem` it has no box and makes few trial calls, which spares a large module's memory.
    """

    name = "prune"
    clips, differentiable, draws, without_gradient = False, True, True, (1,)
    sparsity: WeightSparsity
    trial_calls = 2
    """The most calls of the loss before the search: for lazy layers, and to see which buffers change."""

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(
        self,
        module: nn.Module,
        loss: Callable[[Any], Any],
        validation: Callable[[Any], Any] | None,
    ) -> None:
        self.loss, self.validation = loss, validation
        scalars, template = Scalars(lambda net: [_scalar("loss", loss(net))], "loss", 1), Template(module)
        if not any(part.training for part in template.module.modules()):
            template.module.train()
        self.working = working = WorkingCopy(capabilities.initialised(template, scalars))
        dtype = working.dtype
        weights = working.initial_point(dtype)
        training = capabilities.try_training(scalars, working, weights[None])
        if not training.has_gradient[0]:
            raise InputError(
                "loss has no gradient, and pruning needs one. NumPy, .item(), .detach() and no_grad all cut "
                f"it off. {training.obstacle}".rstrip()
            )
        held = capabilities.held_by_hooks(working, weights)
        working.set_state(training.state)
        self.sparsity = WeightSparsity(working, working.initial_point(dtype), held)
        self._training = Scorer(scalars, working, training=True)

        super().__init__([-1], [1], 2, dtype=dtype, device=weights.device)
        self.n_state, self.n_var = working.n_state, working.n_weights + working.n_state

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        return self.working.initial_point(self.dtype).expand(n, -1)

    def module(self, x: Tensor) -> nn.Module:
        """A copy of the module, in evaluation mode, with the weights and buffers x."""
        with torch.inference_mode(False), torch.no_grad():
            return WorkingCopy(self.working.template, self.working.state).loaded(x, training=False)

    def assess(self, X: Tensor) -> Evaluation:
        values = []
        for x in X:
            with self.working.holding(x, training=False, graph=False) as net:
                values.append([self.score(net), self.sparsity.density(x)])
        return Evaluation(torch.tensor(values, dtype=torch.float64, device="cpu"))

    def score(self, net: nn.Module) -> float:
        """Every network gets the same random draws, so that their scores compare."""
        with exclusive_globals(0, self.device):
            if self.validation is not None:
                return _scalar("validation", self.validation(net)).item()
            return float(np.mean([_scalar("loss", self.loss(net)).item() for _ in range(SCORED_BATCHES)]))

    def gradients(self, X: Tensor, slopes: Slopes) -> tuple[Evaluation, Tensor]:
        losses, gradient, updated = self._training.gradients(X, lambda rows, values: torch.ones_like(values))
        return Evaluation(torch.cat([losses, torch.zeros_like(losses)], 1), X=updated), gradient

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        return exclusive_globals(seed, self.device)

    def contents(self) -> dict[str, Any]:
        return {"module": self.working.template.copy(), "loss": self.loss, "validation": self.validation}


def _scalar(name: str, answer: Any) -> Tensor:
    values = as_scalars(name, answer)
    if len(values) != 1:
        raise InputError(f"{name} must return one number, such as a mean over the rows, not {len(values)}")
    return values[0]
