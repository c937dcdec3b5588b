"""Finds the groups of channels that can really be removed, by trying each on a copy of the module."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import torch
from torch import Tensor, nn

from pdd_nn.errors import InputError
from pdd_nn.problems.module.template import Template
from pdd_nn.pruning.costs import Call, multiplications
from pdd_nn.pruning.structured.dependencies import Coupling, couplings, tensors_in
from pdd_nn.pruning.structured.groups import Group, shrink, shuffle
from pdd_nn.pruning.structured.layers import Unsupported
from pdd_nn.runtime.seeding import exclusive_globals

_ROUNDING = 3  # tuned: outputs agree within so many roots of their type's precision


class Trials:
    """Finds `groups`, and for each layer that must stay whole, a reason in `left_whole`."""

    def __init__(self, template: Template, call: Call) -> None:
        self._template, self._call = template, call
        self._device = next(template.module.parameters()).device
        try:
            self._outputs = self._run(template.copy().eval())
        except Exception as error:
            raise InputError(
                f"example must be an input of the module, which failed on it: {error}"
            ) from error
        self._trains = False
        with suppress(Exception):  # batch norm cannot train on an example of one row
            self._train(template.copy())
            self._trains = True
        self.groups: list[Group] = []
        self.left_whole: dict[str, str] = {}
        self._find_groups()

    def keep_those_that_work(self, run: Callable[[nn.Module], object]) -> None:
        """Leaves out groups until `run` raises nothing with all the others at their narrowest."""
        if self._failure(run, self.groups) is not None:
            candidates, self.groups = self.groups, []
            for group in candidates:
                if (error := self._failure(run, [*self.groups, group])) is None:
                    self.groups.append(group)
                else:
                    self._leave(group.layers, error)

    def _find_groups(self) -> None:
        try:
            with exclusive_globals(0, self._device):
                found = couplings(self._template.copy(), self._call)
        except Exception as error:
            raise InputError(
                f"Torch-Pruning cannot trace the module ({error!r}). Prune its weights instead, with "
                "structured=False."
            ) from error
        settled: set[str] = set()
        for coupling in found:
            if settled.isdisjoint(coupling.layers):
                try:
                    self.groups.append(self._true_reading(coupling))
                    settled.update(coupling.layers)
                except Unsupported as error:
                    if not self._is_output(coupling):
                        self._leave(coupling.layers, error)
        self.left_whole = {name: why for name, why in self.left_whole.items() if name not in settled}
        known = {name for coupling in found for name in coupling.layers}
        for name in multiplications(self._template.copy(), self._call).by_parameter:
            layer = name.rpartition(".")[0]
            if not any(name.startswith(f"{other}.") or other == layer for other in known):
                self.left_whole[layer or name] = "the dependency graph does not know it as a layer"
        self.keep_those_that_work(self._check_shapes)

    def _is_output(self, coupling: Coupling) -> bool:
        """Outputs keep their width, which needs no warning."""
        width = len(coupling.sides[0].units)
        return coupling.reaches_output and any(width in output.shape for output in self._outputs)

    def _true_reading(self, coupling: Coupling) -> Group:
        reason = Unsupported("it has only one channel to a group")
        for group in coupling.readings(self._template.module):
            if group.width > 1:
                try:
                    return self._checked(group)
                except Unsupported as error:
                    reason = error
        raise reason

    def _checked(self, group: Group) -> Group:
        """Shuffling shows that the right channels go together, and shrinking that no size is fixed."""
        try:
            is_same = all(map(_agree, self._run(shuffle(self._template.copy(), group).eval()), self._outputs))
        except Exception:
            is_same = False
        if not is_same:
            raise Unsupported("the module depends on the order of its channels")
        error = self._failure(self._check_shapes, [replace(group, least_width=group.width - 1)])
        if error is None:
            for least in range(1, min(3, group.width)):  # `squeeze` takes away a dimension of one channel
                group = replace(group, least_width=least)
                if (error := self._failure(self._check_shapes, [group])) is None:
                    return group
        raise Unsupported(_described(error))

    def _failure(self, run: Callable[[nn.Module], object], groups: list[Group]) -> Exception | None:
        try:
            with exclusive_globals(0, self._device):
                run(shrink(self._template.copy(), [(g, g.first(g.least_width)) for g in groups]))
        except Exception as error:  # the user's code may raise anything
            return error
        return None

    def _check_shapes(self, net: nn.Module) -> None:
        if self._trains:
            self._train(net)
        if [output.shape for output in self._run(net.eval())] != [output.shape for output in self._outputs]:
            raise Unsupported("with fewer channels, the output has another shape")

    def _run(self, net: nn.Module) -> list[Tensor]:
        with exclusive_globals(0, self._device):
            return [output.detach() for output in tensors_in(self._call(net))]

    def _train(self, net: nn.Module) -> None:
        with exclusive_globals(0, self._device):
            sums = [output.sum() for output in tensors_in(self._call(net)) if output.requires_grad]
            torch.autograd.grad(sums, [w for w in net.parameters() if w.requires_grad], allow_unused=True)

    def _leave(self, layers: tuple[str, ...], error: Exception) -> None:
        self.left_whole |= dict.fromkeys(layers, _described(error))


def _described(error: Exception | None) -> str:
    if isinstance(error, Unsupported):
        return str(error)
    first_line = str(error).partition("\n")[0]
    return f"with fewer channels, {type(error).__name__}: {first_line}"


def _agree(output: Tensor, expected: Tensor) -> bool:
    if not (expected.is_floating_point() and expected.numel()):
        return torch.equal(output, expected)
    tolerance = _ROUNDING * torch.finfo(expected.dtype).eps ** 0.5 * expected.nan_to_num(0, 0, 0).abs().max()
    return torch.allclose(output, expected, rtol=0, atol=float(tolerance), equal_nan=True)
