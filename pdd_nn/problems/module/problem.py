"""A user's own network: its trainable weights are the variables."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pdd_nn.core.problem import Evaluation, Problem, Slopes
from pdd_nn.core.tensors import Array, to_host, to_index
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.problems.interfaces import SupportsModule
from pdd_nn.problems.module import capabilities, checks
from pdd_nn.problems.module.scorer import Scalars
from pdd_nn.problems.module.sparsity import WeightSparsity
from pdd_nn.problems.module.template import Template
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.runtime.seeding import exclusive_globals

_LEAST_REACH, _GROWTH = 2.0, 4  # tuned: about as far as training takes the weights of a small network
_LEAST_SPREAD, _MOST_SPREAD = 1e-3, 0.1  # tuned: of a first population, as shares of the reach
_TRIAL_SPREAD = 0.01  # tuned: the same for the trial calls


class ModuleProblem(Problem, SupportsModule):
    """A problem whose variables are the trainable weights of your network, starting from those that it has.

    The search works on a copy. It takes gradients in the mode that the module is in, as a training loop
    would, and judges networks in evaluation mode. A point holds the weights, which have no bounds, and then
    the buffers that training changes. The constructor calls the functions too, to see how they can be run.

    Args:
        module: The network. It is not changed.
        objectives: Takes a network like `module` and returns `n_obj` scalars, or a dict with these under "F"
            and constraints under "G", which are met at <= 0 or True. It may draw mini-batches.
        n_obj: The number of objectives, at least 2.
        validation: Returns the same on other rows. It decides the front, and `result.F` holds its values.
        noisy: Whether the values of one network vary from call to call. None finds out.
        sparse: Says that an objective without a gradient counts the non-zeros, or what they cost. `auto` then
            searches by pruning, as `prune` does.
        maximize: The objectives to maximise, as positions or True for all.
        differentiable: False withholds the gradients from the optimizer.
        name: What reports and messages call the problem. The default is the name of `objectives`.

    Examples:
        >>> import torch
        >>> from pdd_nn import ModuleProblem, minimize
        >>> x = torch.linspace(-1, 1, 20)[:, None]
        >>> def objectives(net):
        ...     return (net(x) - x.exp()).square().mean(), net.weight.square().sum()
        >>> problem = ModuleProblem(torch.nn.Linear(1, 1), objectives, n_obj=2)
        >>> result = minimize(problem, max_evals=300, seed=0)
        >>> problem.module(result.X[result.pick()])
        Linear(in_features=1, out_features=1, bias=True)
    """

    __module__ = "pdd_nn.problems.module"  # stored digests hold this name
    clips = False
    _as_released = False  # for a run that a release began: in evaluation mode, with no buffers in a point

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(
        self,
        module: nn.Module,
        objectives: Callable[[Any], Any],
        n_obj: int,
        *,
        validation: Callable[[Any], Any] | None = None,
        noisy: bool | None = None,
        sparse: bool = False,
        maximize: Any = None,
        differentiable: bool = True,
        name: str | None = None,
    ) -> None:
        _check_arguments(objectives, validation, noisy)
        self.name = name or getattr(objectives, "__name__", type(objectives).__name__)
        self.function, self.validation, self._stated_noisy = objectives, validation, noisy
        self.sparse = sparse
        self._scalars = Scalars(objectives, self.name, whole_number("n_obj", n_obj, 2))
        self._set_up(capabilities.initialised(Template(module), self._scalars), maximize, differentiable)

    def _set_up(self, template: Template, maximize: Any, differentiable: bool) -> None:
        self._working = working = WorkingCopy(template)
        dtype = working.dtype
        start = working.initial_point(dtype)
        reach = _reach(start, working.sizes)
        if not self._as_released:
            reach[to_host(capabilities.held_by_hooks(working, start))] = 0
        trials = _around(start, reach, np.full(2, _TRIAL_SPREAD), np.random.default_rng(0))
        if differentiable:
            self._find_gradients(trials)

        self.initial, self.n_state = working.initial_point(dtype)[None], working.n_state
        self._start, reach = self.initial[0], np.pad(reach, (0, self.n_state))
        # Only training moves a buffer or a masked weight, so their box has no width.
        centre, n_obj = np.where(reach > 0, 0, to_host(self._start)), self._scalars.n_obj
        super().__init__(
            centre - reach, centre + reach, n_obj, maximize=maximize, dtype=dtype, device=start.device
        )
        self.weight_matrices = tuple(working.matrices())
        self._choose_ways(self.with_state(trials))
        if self.sparse:
            self.sparsity = WeightSparsity(
                working, self._start, to_index(reach[: working.n_weights] == 0, start)
            )
            if self.differentiable and not self.without_gradient:
                raise InputError(
                    "sparse=True needs an objective that counts the non-zeros, such as (weight != 0).float()"
                    f".mean(), but every objective of {self.name} has a gradient"
                )

    def _choose_ways(self, trials: Tensor) -> None:
        """Decide how each function is run, and whose values make the front."""
        evaluation = capabilities.try_evaluation(self._scalars, self._working, trials, self._stated_noisy)
        self._evaluation = self._training = self._judge = evaluation
        self.noisy, self._modes_differ = evaluation.noisy, False
        if self.differentiable:
            self._training, self._modes_differ = capabilities.for_training(evaluation, trials)
        self.most_traced = self._training.at_once
        if self.validation is not None:
            held_out = Scalars(self.validation, "validation", self.n_obj)
            judge = capabilities.try_evaluation(held_out, self._working, trials, None)
            noisy = (
                judge.noisy
                if self._stated_noisy is None
                else self._stated_noisy and (judge.noisy or judge.draws)
            )
            self._judge = replace(judge, noisy=noisy)
        # The values of training mode must not reach the front. A noisy front is measured again anyway.
        self.has_validation = self.validation is not None or (self._modes_differ and not self.noisy)
        self.validation_is_noisy = self.has_validation and self._judge.noisy

    def module(self, x: Any) -> nn.Module:
        """Turn a point back into a network.

        Args:
            x: A row of a result's `X`.

        Returns:
            A copy of the module, in evaluation mode, with that point's weights and buffers.
        """
        x = self.with_state(torch.as_tensor(x, dtype=self.dtype, device=self.device))
        if x.shape != (self.n_var,):
            raise InputError(
                f"{self.name} has {self.n_var} variables, so x cannot have the shape {tuple(x.shape)}"
            )
        with torch.inference_mode(False), torch.no_grad():
            return WorkingCopy(self._working.template, self._working.state).loaded(x, training=False)

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """The module's own weights, and then points around them at all distances."""
        spread = _LEAST_SPREAD * (_MOST_SPREAD / _LEAST_SPREAD) ** rng.random(n)
        spread[:1] = 0
        return _around(self._start, (self.host_upper - self.host_lower) / 2, spread, rng)

    def assess(self, X: Tensor) -> Evaluation:
        return self._split(self._evaluation.values(X))

    def validate(self, X: Tensor) -> Evaluation:
        return self._split(self._judge.values(X))

    def gradients(self, X: Tensor, slopes: Slopes) -> tuple[Evaluation, Tensor]:
        values, gradient, updated = self._training.gradients(X, slopes)
        if not self._as_released and (names := self._working.changed_constants()):
            message = (
                f"{self.name} changed {names[0]}, which it did not in its trial calls, so the change is not "
                "kept. A layer's buffers are kept if it changes one of them in every training call."
            )
            warnings.warn(message, PddWarning, stacklevel=2)
        return self._split(values)._replace(X=updated), gradient

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        return exclusive_globals(seed, self.device)

    def doubts(self, X: Tensor, F: Array) -> list[str]:
        ends = np.unique((F * self.signs).argmin(0))
        losses = [m for m in range(self.n_obj) if not self.maximize[m] and m not in self.without_gradient]
        with torch.inference_mode(False), torch.enable_grad():
            X = X[ends.tolist()].clone()
            found = [
                checks.other_values(self._judge, self.module, X, F[ends]),
                checks.other_gradients(self._training, X),
                checks.stale_spectral_norm(self._working, X[0]),
            ]
            if self.validation is None:
                found.append(checks.overfitting(self._evaluation, self._start, F, losses))
        return [message for message in found if message]

    def identity(self) -> dict[str, Any]:
        marks = {
            "training": self._needs_training_mode,
            "validation": self.validation is not None,
            "sparse": self.sparse,
        }
        return super().identity() | {name: True for name, holds in marks.items() if holds}

    def as_begun(self, identity: Mapping[str, Any]) -> Problem:
        if (
            "training" in identity
            or not self._needs_training_mode
            or self.validation is not None
            or self.sparse
        ):
            return self
        released = copy.copy(self)
        released._as_released = True
        with torch.inference_mode(False), torch.enable_grad():
            released._set_up(
                Template(self._working.template.copy().eval()), self.maximize, self.differentiable
            )
        return released

    def contents(self) -> dict[str, Any]:
        template = self._working.template
        held = {
            "module": template.copy().eval(),
            "objectives": self.function,
            "differentiable": self.differentiable,
            "class": type(self),
        }
        # These count only where they matter, so that other problems keep their stored digests.
        further: dict[str, Any] = {
            "validation": self.validation,
            "noisy": self._stated_noisy,
        }
        if self._needs_training_mode:
            further |= {
                "modes": [part.training for part in template.module.modules()],
                "hooks": template.hooks,
            }
        return held | {name: part for name, part in further.items() if part is not None}

    @property
    def _needs_training_mode(self) -> bool:
        """Whether a copy in evaluation mode, without hooks or changing buffers, would train otherwise."""
        working = self._working
        return not self._as_released and bool(
            self._modes_differ or working.template.hooks or working.spectral_layers
        )

    def _find_gradients(self, trials: Tensor) -> None:
        training = capabilities.try_training(self._scalars, self._working, trials)
        found, n_obj = training.has_gradient, self._scalars.n_obj
        self.without_gradient = tuple(m for m, has in enumerate(found[:n_obj]) if not has)
        self.constraints_without_gradient = tuple(j for j, has in enumerate(found[n_obj:]) if not has)
        self.differentiable = any(found[:n_obj])
        if self.differentiable:
            self._working.set_state(() if self._as_released else training.state)
            return
        said = f' torch says "{training.obstacle}"' if training.obstacle else ""
        message = (
            f"{self.name} has no gradient in any objective, so the search will be far slower. NumPy, "
            ".item(), .detach() and no_grad all cut a gradient off. If that is meant, set "
            f"differentiable=False.{said}"
        )
        warnings.warn(message, PddWarning, stacklevel=6)

    def _split(self, values: Tensor) -> Evaluation:
        if values.shape[1] == self.n_obj:
            return Evaluation(values)
        return Evaluation(values[:, : self.n_obj], values[:, self.n_obj :])


def _check_arguments(objectives: Any, validation: Any, noisy: Any) -> None:
    if not callable(objectives):
        raise InputError("objectives must be a function that takes the network")
    if not (validation is None or callable(validation)):
        raise InputError("validation must be a function that takes the network, as objectives is")
    if noisy not in (None, True, False):
        raise InputError(f"noisy must be True, False or None, not {noisy!r}")


def _reach(start: Tensor, sizes: list[int]) -> Array:
    """For each weight, how far from 0 a search without gradients looks."""
    largest = [part.abs().max().item() for part in start.split(sizes)]
    if not all(map(math.isfinite, largest)):
        raise InputError("the module has weights that are NaN or infinite")
    return np.repeat([max(_LEAST_REACH, _GROWTH * value) for value in largest], sizes)


def _around(start: Tensor, reach: Array, spread: Array, rng: np.random.Generator) -> Tensor:
    """A point for each spread, which is a standard deviation as a share of the reach."""
    offsets = torch.from_numpy(rng.standard_normal((len(spread), len(start)), dtype=np.float32)).to(start)
    offsets.mul_(torch.from_numpy(spread[:, None]).to(start))
    return offsets.mul_(torch.from_numpy(reach).to(start)).add_(start)
