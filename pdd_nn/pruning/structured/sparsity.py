"""Structured sparsity: the channels that stay within a share of the multiplications."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.sparsity import Sparsity
from pdd_nn.core.tensors import Array
from pdd_nn.problems.module.template import Template, attribute
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.pruning.costs import Call, multiplications
from pdd_nn.pruning.structured.groups import Group, Selection, masks, shrink

_LADDER = (0.5, 0.25, 0.1, 0.05, 0.02, 0.01)
_BOTTLENECK_POWER = 2
"""Tuned. A unit's saliency is divided by this power of the share that its group would keep. Saliency supposes
that all other units stay, and by itself it lets one costly layer shrink to a bottleneck."""
_MOST_STEPS = 128  # a limit on the time of a ranking: a wider group shrinks by several units at once


class CostModel:
    """The share of the multiplications that is left, from the share that each group has lost.

    A layer costs its inputs times its outputs, so this is a quadratic. Each group's own terms are measured,
    which covers attention's products too. Those between two groups follow from the weights that they share.
    """

    def __init__(self, template: Template, call: Call, groups: Sequence[Group]) -> None:
        dense = multiplications(template.copy(), call)
        self.total, self.factors = dense.total, set(dense.by_parameter)
        self._linear, self._quadratic = np.zeros(len(groups)), np.zeros((len(groups), len(groups)))
        shares: dict[str, Array] = defaultdict(lambda: np.zeros((2, len(groups))))
        for i, group in enumerate(groups):
            for axis in group.axes:
                if axis.tensor in dense.by_parameter:
                    shares[axis.tensor][min(axis.dim, 1), i] = (
                        int((axis.units >= 0).sum()) / axis.units.numel()
                    )
        for name, (rows, columns) in shares.items():
            self._quadratic += np.outer(rows, columns) * dense.by_parameter[name] / self.total
        self._quadratic = (self._quadratic + self._quadratic.T) / 2
        for i, group in enumerate(groups):
            widths = sorted({group.least_width, group.width - 1})
            nets = (shrink(template.copy(), [(group, group.first(width))]) for width in widths)
            changes = np.array([multiplications(net, call).total / self.total - 1 for net in nets])
            lost = 1 - np.array(widths) / group.width
            self._linear[i], self._quadratic[i, i] = np.linalg.lstsq(np.c_[lost, lost**2], changes)[0]

    def density(self, lost: Array) -> float:
        """Rounded, so that a share of exactly a quarter counts as within a quarter."""
        return round(float(1 + self._linear @ lost + lost @ self._quadratic @ lost), 12)

    def changes(self, lost: Array, more: Array) -> Array:
        """For each group, the change in density if it alone loses `more`."""
        return more * (self._linear + 2 * self._quadratic @ lost + more * self._quadratic.diagonal())


class ChannelSparsity(Sparsity):
    """Density is the share of the multiplications. A unit is removed if all its weights are zero."""

    is_structured = True

    def __init__(self, working: WorkingCopy, groups: Sequence[Group], call: Call, scale: Tensor) -> None:
        self.groups, self.scale = groups, scale
        self.costs = CostModel(working.template, call, groups)
        names = {id(weights): name for name, weights in working.net.named_parameters()}
        self._weights = [names[id(weights)] for weights in working.weights]
        self._shapes = {name: attribute(working.net, name).shape for name in (*self._weights, *working.state)}
        self._n_weights = working.n_weights
        self.matrices = tuple(
            (place, len(weights))
            for weights, place in working.matrix_places()
            if names[id(weights)] in self.costs.factors
        )
        self._widths = np.array([group.width for group in groups])
        self._least = np.array([group.least_width for group in groups])
        self.least_density = self.costs.density(1 - self._least / self._widths)
        self.ladder = tuple(d for d in _LADDER if d >= self.least_density) or ((1 + self.least_density) / 2,)
        self.prunable = ~self._kept_weights([(group, group.first(0)) for group in groups])

    def kept(self, saliency: Tensor, density: float) -> Tensor:
        totals = self._totals(saliency.nan_to_num_(0))
        ranked = [group.ranked(own) for group, own in zip(self.groups, totals, strict=True)]
        worth = [own[order].sum(1).numpy() for own, order in zip(totals, ranked, strict=True)]
        widths = self._widths_within(density, worth)
        return self._kept_weights(
            [(g, order[:n]) for g, order, n in zip(self.groups, ranked, widths, strict=True)]
        )

    def selection(self, x: Tensor) -> Selection:
        """The units that have a weight in x, and as many others as their group needs to stay regular."""
        found = []
        for group, counts in zip(self.groups, self._totals(x.ne(0).to(x.dtype)), strict=True):
            order = group.ranked(counts)
            found.append((group, order[: max(group.least_width, int(counts[order].any(1).sum()))]))
        return found

    def places(self, selection: Selection) -> Tensor:
        """The variables that make up a point of the shrunk module, buffers included."""
        places = torch.ones_like(self.scale, dtype=torch.bool)
        parts = self._parts(places)
        for name, mask in masks(selection).items():
            if name in parts:
                parts[name].copy_(mask)
        return places

    def _kept_weights(self, selection: Selection) -> Tensor:
        """Buffers are never masked, so a channel that comes back still has its statistics."""
        kept = self.places(selection)
        kept[self._n_weights :] = True
        return kept

    def _parts(self, x: Tensor) -> dict[str, Tensor]:
        parts = x.split([shape.numel() for shape in self._shapes.values()])
        return {
            name: part.view(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def _totals(self, values: Tensor) -> list[Tensor]:
        parts = self._parts(values)
        weights = {name: parts[name] for name in self._weights}
        return [group.totals(weights) for group in self.groups]

    def _widths_within(self, density: float, worth: list[Array]) -> Array:
        """Removes what is worth least for each multiplication that it saves, then puts back what still fits.

        `worth` has the saliency of each step of each group's width, from the largest.
        """
        full, widths = self._widths, self._widths.copy()
        starts = np.cumsum([0, *(full[:-1] + 1)])
        worth = [own * (len(own) / np.arange(1, len(own) + 1)) ** _BOTTLENECK_POWER for own in worth]
        sums = np.concatenate([np.append(np.cumsum(own[::-1])[::-1], 0) for own in worth])

        def moved(targets: Array) -> tuple[Array, Array]:
            """Each group's change in density if it alone goes to its target, and the saliency for each."""
            changes = self.costs.changes(1 - widths / full, (widths - targets) / full)
            return changes, abs(sums[starts + widths] - sums[starts + targets]) / abs(changes).clip(1e-300)

        stride = -(-full // _MOST_STEPS)
        while self.costs.density(1 - widths / full) > density and (widths > self._least).any():
            targets = np.maximum(widths - stride, self._least)
            open_ = np.flatnonzero(targets < widths)
            best = open_[moved(targets)[1][open_].argmin()]
            widths[best] = targets[best]
        while True:
            targets = np.minimum(widths + stride, full)
            changes, gains = moved(targets)
            fits = (targets > widths) & (changes <= density - self.costs.density(1 - widths / full))
            if not fits.any():
                return widths
            best = np.where(fits, gains, -1).argmax()
            widths[best] = targets[best]
