"""A pruning problem that trains and scores the shrunk module.

A channel of zeros is not a removed one: it still counts in a layer norm's mean and in attention's scale. So
each point is run as the smaller module that the user would get, which is also faster.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from pdd_nn.core.problem import Evaluation, Slopes
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.problems.module.scorer import Scorer
from pdd_nn.problems.module.template import Template
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.pruning.costs import multiplications
from pdd_nn.pruning.problem import PruningProblem
from pdd_nn.pruning.structured.groups import Selection, shrink
from pdd_nn.pruning.structured.sparsity import ChannelSparsity
from pdd_nn.pruning.structured.trials import Trials


class _Shrunk(NamedTuple):
    is_set: Tensor
    """Which weights were not zero in the point that it was made for."""
    places: Tensor
    """Which variables of a point it has."""
    training: Scorer


class StructuredProblem(PruningProblem):
    """The objectives are the score and the share of the multiplications on `example`."""

    name = "prune-structured"
    sparsity: ChannelSparsity  # type: ignore[assignment]

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(
        self,
        module: nn.Module,
        loss: Callable[[Any], Any],
        validation: Callable[[Any], Any] | None,
        example: Any,
    ) -> None:
        super().__init__(module, loss, validation)
        self.example = example
        trials = Trials(self.working.template, self.call)
        trials.keep_those_that_work(self._try_functions)
        reasons = _listed(trials.left_whole)
        if not trials.groups:
            raise InputError(
                "the module has no channels that can be removed, since its inputs and outputs keep their "
                f"width. Prune its weights instead, with structured=False.{reasons}"
            )
        if reasons:
            warnings.warn(f"these layers keep all their outputs:{reasons}", PddWarning, stacklevel=6)
        self.sparsity = ChannelSparsity(self.working, trials.groups, self.call, self.sparsity.scale)
        self._last: _Shrunk | None = None

    def call(self, net: nn.Module) -> Any:
        return net(self.example)

    def module(self, x: Tensor) -> nn.Module:
        """The shrunk module, in evaluation mode."""
        with torch.inference_mode(False), torch.no_grad():
            selection = self.sparsity.selection(x)
            return self._working_copy(selection).loaded(x[self.sparsity.places(selection)], training=False)

    def assess(self, X: Tensor) -> Evaluation:
        values = []
        for x in X:
            _, places, training = self._shrunk(x)
            with training.working.holding(x[places], training=False, graph=False) as net:
                count = multiplications(net, self.call).total
                values.append([self.score(net), count / self.sparsity.costs.total])
        return Evaluation(torch.tensor(values, dtype=torch.float64, device="cpu"))

    def gradients(self, X: Tensor, slopes: Slopes) -> tuple[Evaluation, Tensor]:
        F, gradients, points = (
            X.new_zeros(len(X), 2),
            torch.zeros_like(X),
            X.clone() if self.n_state else None,
        )
        for i, x in enumerate(X):
            _, places, training = self._shrunk(x)
            loss, gradient, updated = training.gradients(x[places][None], lambda _, F: torch.ones_like(F))
            F[i, 0] = loss[0, 0]
            gradients[i].masked_scatter_(places, gradient)
            if points is not None and updated is not None:
                points[i].masked_scatter_(places, updated)
        return Evaluation(F, X=points), gradients

    def contents(self) -> dict[str, Any]:
        return super().contents() | {"example": self.example}

    def _shrunk(self, x: Tensor) -> _Shrunk:
        """The last one serves until the units change."""
        is_set, last = x[: self.working.n_weights].bool(), self._last
        if last is None or not torch.equal(is_set, last.is_set):
            places = self.sparsity.places(selection := self.sparsity.selection(x))
            if last is not None and torch.equal(places, last.places):
                self._last = last._replace(is_set=is_set)
            else:
                self._last = last = None  # frees its memory first
                self._last = _Shrunk(
                    is_set, places, replace(self._training, working=self._working_copy(selection))
                )
        assert self._last is not None
        return self._last

    @torch.inference_mode(False)
    def _working_copy(self, selection: Selection) -> WorkingCopy:
        return WorkingCopy(Template(shrink(self.working.template.copy(), selection)), self.working.state)

    def _try_functions(self, net: nn.Module) -> None:
        """They may use layers that the example does not reach, or rely on a hidden layer's width."""
        self.trial_calls += 1
        self.loss(net)
        if self.validation is not None:
            self.validation(net.eval())


def _listed(reasons: dict[str, str]) -> str:
    layers = defaultdict(list)
    for layer, reason in reasons.items():
        layers[reason].append(layer or "the module itself")
    return "".join(f"\n- {', '.join(names)}: {reason}" for reason, names in layers.items())
