"""Unstructured sparsity: any weight of a parameter with two or more dimensions may be removed."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.parametrizations import _Orthogonal, _WeightNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.weight_norm import WeightNorm

from pdd_nn.core.sparsity import Sparsity
from pdd_nn.errors import InputError
from pdd_nn.problems.module.template import attribute
from pdd_nn.problems.module.working_copy import WorkingCopy

_LADDER = (0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_FEWEST_WEIGHTS = 8  # tuned: the ladder ends above so many
_LEAST_SCALE = 1e-3  # tuned: below this share of the median, a layer is taken to start at zero


class WeightSparsity(Sparsity):
    """Density is the share of non-zeros in trainable parameters with two or more dimensions.

    Args:
        x: the point that the search starts from.
        held: for each weight, whether a gradient hook holds it. Those stay as they are.
    """

    def __init__(self, working: WorkingCopy, x: Tensor, held: Tensor) -> None:
        n, sizes = working.n_weights, working.sizes
        is_matrix = [weights.ndim > 1 for weights in working.weights]
        if not any(is_matrix):
            raise InputError(
                "the module has nothing to prune: no trainable parameter has two or more dimensions"
            )
        scales = [part.square().mean().sqrt().item() for part in x[:n].split(sizes)]
        if not all(map(math.isfinite, scales)):
            raise InputError("the module has weights that are NaN or infinite")
        usual = float(
            np.median([s for s, counts in zip(scales, is_matrix, strict=True) if counts and s] or 0.1)
        )

        self.scale, self._counted = torch.zeros_like(x), torch.zeros_like(x, dtype=torch.bool)
        parts = zip(self.scale[:n].split(sizes), self._counted[:n].split(sizes), strict=True)
        for (scale, counted), own, counts in zip(parts, scales, is_matrix, strict=True):
            scale.fill_((own if own > _LEAST_SCALE * usual else usual) if counts else usual)
            counted.fill_(counts)
        self.scale[:n].masked_fill_(held, 0)
        places = {id(weights): place for weights, place in working.matrix_places()}
        for part in working.net.modules():
            if isinstance(part, ParametrizationList) and isinstance(part[0], _Orthogonal):
                original = attribute(part, "original")
                if place := places.get(id(original)):  # torch needs its diagonal to stay at exactly ±1
                    self.scale[place].view_as(original).diagonal(0, -2, -1).zero_()
        self.prunable = self._counted & (self.scale > 0)
        self._n_counted, self._n_free = int(self._counted.sum()), int((~self.prunable).sum())
        self._n_held = int((x.ne(0) & self._counted & ~self.prunable).sum())
        self.matrices = tuple((place, len(weights)) for weights, place in working.matrix_places())
        self._shared = []
        for group in working.template.shared:
            keys = [(id(attribute(working.net, view.name)), view) for view in group]
            if views := [(places[key], view) for key, view in keys if key in places]:
                self._shared.append(views)
        self._normalised = [
            (places[key], shape, axis) for key, shape, axis in _normalised_directions(working)
        ]
        self.ladder = tuple(d for d in _LADDER if d == _LADDER[0] or d * self._n_counted >= _FEWEST_WEIGHTS)

    def density(self, x: Tensor) -> float:
        return int((x.ne(0) & self._counted).count_nonzero()) / self._n_counted  # sum() would copy to int64

    def kept(self, saliency: Tensor, density: float) -> Tensor:
        count = max(0, math.floor(density * self._n_counted * (1 + 1e-12)) - self._n_held)
        if count + self._n_free >= len(saliency):
            return torch.ones_like(self.prunable)
        saliency.nan_to_num_(0).masked_fill_(~self.prunable, -1)
        for place, shape, dim in self._normalised:  # a direction of length zero is undefined
            own = saliency[place].view(shape)
            others = [axis for axis in range(len(shape)) if axis != dim]
            own.masked_fill_(own == own.amax(others, keepdim=True), torch.finfo(own.dtype).max)
        for views in self._shared:  # the views of one number tie, so they stay or go together
            memory = saliency.new_full((max(view.end for _, view in views),), -1)
            for place, view in views:
                view.of(memory).clamp_(min=saliency[place].view(view.shape))
            for place, view in views:
                saliency[place] = view.of(memory).flatten()
        return (saliency > _largest_after(saliency, count)) | ~self.prunable


def _largest_after(values: Tensor, count: int) -> Tensor | float:
    """The largest value but for `count` others."""
    if values.is_cpu:  # NumPy's selection is several times as fast, and needs no indices
        return float(np.partition(values.numpy(), -count - 1)[-count - 1])
    return values.topk(count + 1, sorted=False).values.min()


def _normalised_directions(working: WorkingCopy) -> Iterator[tuple[int, torch.Size, int]]:
    """For each parameter that weight normalisation divides by its norms: its id, shape and kept axis."""
    axes: dict[int, int] = {}
    for part in working.net.modules():
        for hook in part._forward_pre_hooks.values():
            if isinstance(hook, WeightNorm):
                axes[id(getattr(part, f"{hook.name}_v"))] = hook.dim
        if isinstance(part, ParametrizationList) and isinstance(part[0], _WeightNorm):
            axes[id(part.original1)] = int(part[0].dim or 0)
    for weights in working.weights:
        if id(weights) in axes and weights.ndim > 1:
            yield id(weights), weights.shape, axes[id(weights)]
