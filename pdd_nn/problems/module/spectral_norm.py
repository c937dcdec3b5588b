"""Keeping torch's spectral norm true for weights that no training step led to.

It divides a weight by uᵀWv, where u and v follow W by one power iteration in each step (Miyato et al., ICLR
2018). A search also averages and mutates weights, which leaves u and v behind, and would profit from that.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize
from torch.nn.utils.parametrizations import _SpectralNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.spectral_norm import SpectralNorm

_ITERATIONS = 15  # published: as many as torch makes for a new layer
_TOLERATED = 1.05  # tuned: up to this singular value, the vectors stay as training left them


class SpectralLayer(NamedTuple):
    name: str
    training: bool
    """Whether it was in training mode when it was found."""
    weight: Callable[[], Tensor]
    """Gives W, the weight before it is normalised."""
    dim: int
    u: Tensor
    v: Tensor

    @torch.no_grad()
    def iterated(self) -> tuple[float, Tensor, Tensor]:
        """The largest singular value of the normalised weight, and the vectors that would make it 1."""
        weight, u = self.weight().movedim(self.dim, 0), self.u
        matrix = weight.reshape(len(weight), -1)
        for _ in range(_ITERATIONS):
            v = normalize(u @ matrix, dim=0)
            u = normalize(matrix @ v, dim=0)
        return ((u @ matrix @ v) / (self.u @ matrix @ self.v)).item(), u, v

    def catch_up(self) -> None:
        """Replace u and v, if they have fallen behind the weight."""
        largest, u, v = self.iterated()
        if largest > _TOLERATED or largest < 0:
            self.u.copy_(u)
            self.v.copy_(v)


def spectral_layers(net: nn.Module) -> Iterator[SpectralLayer]:
    """Those of `torch.nn.utils.spectral_norm`, and of its successor in `parametrizations`."""
    for name, part in net.named_modules():
        for hook in part._forward_pre_hooks.values():
            if isinstance(hook, SpectralNorm):
                u, v = (getattr(part, f"{hook.name}_{vector}") for vector in "uv")
                weight = partial(getattr, part, f"{hook.name}_orig")
                yield SpectralLayer(f"{name}.{hook.name}".lstrip("."), part.training, weight, hook.dim, u, v)
        if isinstance(part, ParametrizationList) and part.is_tensor:
            for i, step in enumerate(part):
                if isinstance(step, _SpectralNorm) and hasattr(step, "_u"):  # a vector needs no iteration
                    weight, name = partial(_before_step, part, i), name.replace("parametrizations.", "")
                    yield SpectralLayer(name, step.training, weight, step.dim, step._u, step._v)


def _before_step(chain: ParametrizationList, i: int) -> Tensor:
    return reduce(lambda weight, step: step(weight), list(chain)[:i], chain.original)
