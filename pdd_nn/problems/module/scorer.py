"""A user's function of a network, called for a batch of points: in turn, or at once by vmap."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pdd_nn.core.objectives import as_scalars, split_answer
from pdd_nn.core.problem import Slopes
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.errors import InputError
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.runtime.seeding import exclusive_globals, forked_globals


@dataclass(frozen=True)
class Scalars:
    """From a network to its objectives, followed by any constraints."""

    function: Callable[[Any], Any]
    name: str
    n_obj: int

    def __call__(self, net: nn.Module) -> list[Tensor]:
        F, G = split_answer(self.function(net))
        objectives = as_scalars(self.name, F)
        if len(objectives) != self.n_obj:
            raise InputError(
                f"{self.name} returned {len(objectives)} numbers, but n_obj is {self.n_obj}. "
                "Return one scalar for each objective, such as a mean over the rows."
            )
        return objectives if G is None else objectives + as_scalars(self.name, G, limits=True)

    def stacked(self, net: nn.Module, like: Tensor) -> Tensor:
        return torch.stack([value.to(like) for value in self(net)])


@dataclass(frozen=True)
class Scorer:
    """One function in one mode. The defaults are the plain way; `capabilities` finds what else is safe."""

    scalars: Scalars
    working: WorkingCopy
    training: bool = False
    graph: bool = True
    """Whether the weights require gradients during a call."""
    draws: bool = False
    """Whether a call uses a global random generator, if only to shuffle a whole pass over the data."""
    noisy: bool = False
    at_once: int = 1
    """The points in one call by vmap, or 1 to do without."""
    sizes: Array = field(default_factory=lambda: np.empty(0))
    """The magnitude of each objective near the module's own weights."""

    def at(self, x: Tensor) -> Tensor:
        """The values of one point, from the generators as they stand."""
        with self.working.holding(x, training=self.training, graph=self.graph) as net:
            return self.scalars.stacked(net, x).detach()

    def values(self, X: Tensor) -> Tensor:
        """A row of values for each point."""
        with self._turn(X):
            return torch.cat([self._values(X, rows) for rows in _chunks(len(X), self.at_once)])

    def gradients(self, X: Tensor, slopes: Slopes) -> tuple[Tensor, Tensor, Tensor | None]:
        """The values, the gradients, and the points with their new state if they have any."""
        gradient, updated = torch.zeros_like(X), X.clone() if self.working.n_state else None
        with self._turn(X):
            parts = [self._gradients(X, r, slopes, gradient, updated) for r in _chunks(len(X), self.at_once)]
        return torch.cat(parts), gradient, updated

    def vmapped(self, X: Tensor, backward: Callable[[Tensor], None] = lambda values: None) -> Tensor:
        """The values from one call on one draw, with views of X in the place of the parameters."""
        working = self.working

        def one(x: Tensor) -> Tensor:
            with _replaced_weights(working, x):
                return self.scalars.stacked(working.net, x)

        with working.holding(X[0].detach(), training=self.training, graph=False):
            backward(values := torch.func.vmap(one, randomness="same")(X))
        return values.detach()

    def _values(self, X: Tensor, rows: slice) -> Tensor:
        if rows.stop - rows.start > 1 and self._shares_state(X[rows]):
            with self._same_draw(X, rows.stop - 1), suppress(RuntimeError):  # a rare branch may not suit vmap
                return self.vmapped(X[rows].detach())
        values = []
        for i in range(rows.start, rows.stop):
            with self._same_draw(X, i):
                values.append(self.at(X[i]))
        return torch.stack(values)

    def _gradients(
        self, X: Tensor, rows: slice, slopes: Slopes, gradient: Tensor, updated: Tensor | None
    ) -> Tensor:
        if rows.stop - rows.start > 1:
            points = X[rows].clone().requires_grad_()

            def backward(values: Tensor) -> None:
                gradient[rows] = torch.autograd.grad(values, points, slopes(rows, values.detach()))[0]

            with self._same_draw(X, rows.stop - 1), suppress(RuntimeError):  # a real error comes again below
                return self.vmapped(points, backward)
        working, n, parts = self.working, self.working.n_weights, []
        for i in range(rows.start, rows.stop):
            with self._same_draw(X, i), working.holding(X[i], training=self.training) as net:
                values = self.scalars.stacked(net, X)
                parts.append(values.detach())
                if values.requires_grad:
                    working.backward(
                        values, slopes(slice(i, i + 1), values.detach()[None])[0], gradient[i, :n]
                    )
                if updated is not None:
                    working.read_state(updated[i, n:])
        return torch.stack(parts)

    def _shares_state(self, X: Tensor) -> bool:
        state = X[:, self.working.n_weights :]
        return bool((state == state[:1]).all())

    def _turn(self, X: Tensor) -> AbstractContextManager[None]:
        """A run seeds the generators for noisy objectives. Others get a seed from their points, to repeat."""
        if not self.draws:
            return nullcontext()
        return exclusive_globals(None if self.noisy else zlib.crc32(to_host(X[0]).tobytes()), X.device)

    def _same_draw(self, X: Tensor, row: int) -> AbstractContextManager[None]:
        """Rewinding the generators for all but the last point gives each the same mini-batch."""
        return forked_globals(X.device) if self.draws and row < len(X) - 1 else nullcontext()


def _chunks(n: int, size: int) -> list[slice]:
    return [slice(i, min(i + size, n)) for i in range(0, n, size)]


@contextmanager
def _replaced_weights(working: WorkingCopy, x: Tensor) -> Iterator[None]:
    """`torch.func.functional_call` without its checks, which take as long as a small network's call."""
    parts = x[: working.n_weights].split(working.sizes)
    views = {id(w): part.view(w.shape).to(w) for w, part in zip(working.weights, parts, strict=True)}
    places: list[tuple[dict[str, Any], str, Tensor]] = [
        (part._parameters, name, weights)
        for part in working.net.modules()
        for name, weights in part._parameters.items()
        if weights is not None and id(weights) in views
    ]
    try:
        for table, name, weights in places:
            table[name] = views[id(weights)]
        working.derive_weights()
        yield
    finally:
        for table, name, weights in places:
            table[name] = weights
