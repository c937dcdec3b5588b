"""What a forward pass of any module costs: its multiplications, and its time."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

Call = Callable[[nn.Module], Any]

# Limits: a median of at least this many calls, and of as many more as fit in this many seconds.
_LEAST_CALLS, _TIMING_SECONDS = 5, 0.1

_FIRST_FACTOR = {"mm": 0, "bmm": 0, "mv": 0, "dot": 0, "addmm": 1, "baddbmm": 1, "addbmm": 1, "addmv": 1}
"""For each of torch's matrix products, where its two factors start among the arguments."""


@dataclass(frozen=True)
class Multiplications:
    """The multiplications in the matrix products and convolutions of one call, over all its rows."""

    by_parameter: dict[str, int]
    """Those in which a parameter is a factor, under its name in `named_parameters()`."""
    other: int
    """Those without a parameter, such as attention's products of queries and keys."""

    @property
    def total(self) -> int:
        return sum(self.by_parameter.values()) + self.other


def multiplications(net: nn.Module, call: Call, *, nonzero: bool = False) -> Multiplications:
    """Counts the multiplications that `call(net)` makes in eval mode.

    The count is taken from torch's own matrix products and convolutions, so it does not matter which layer
    or function asks for them. Work on single elements, as in normalisation, activations and an RNN's gates,
    is left out, and an embedding multiplies nothing. With `nonzero`, a weight that is zero costs nothing.

    >>> layer = nn.Linear(3, 2)
    >>> multiplications(layer, lambda net: net(torch.ones(10, 3)))
    Multiplications(by_parameter={'weight': 60}, other=0)
    """
    counter = _ProductCounter(net, nonzero)
    with undisturbed(net), _unfused(), counter:
        call(net)
    other = counter.counts.pop(None, 0)
    names = [name for name, _ in net.named_parameters() if name in counter.counts]
    return Multiplications({name: counter.counts[name] for name in names}, other)


def latency(net: nn.Module, call: Call) -> float:
    """Measures the median time of `call(net)` in seconds, in eval mode and with torch's present threads.

    >>> latency(nn.Linear(3, 2), lambda net: net(torch.ones(10, 3))) > 0
    True
    """
    devices = _accelerators(net)

    def timed() -> float:
        start = perf_counter()
        call(net)
        for device in devices:
            torch.get_device_module(device).synchronize(device)
        return perf_counter() - start

    with undisturbed(net):
        timed()  # the first call allocates memory and chooses kernels
        times: list[float] = []
        end = perf_counter() + _TIMING_SECONDS
        while len(times) < _LEAST_CALLS or perf_counter() < end:
            times.append(timed())
    return median(times)


class _ProductCounter(TorchDispatchMode):
    """Sees every operation, and charges each product to the parameter that is its factor."""

    def __init__(self, net: nn.Module, nonzero: bool) -> None:
        super().__init__()
        self.nonzero = nonzero
        self.counts: Counter[str | None] = Counter()
        self.sizes = {name: parameter.numel() for name, parameter in net.named_parameters()}
        # Tensors that do not depend on the input, by id, with the parameter that each comes from.
        # Holding the tensor keeps its id from being used again.
        self.constants: dict[int, tuple[Tensor, str | None]] = {id(b): (b, None) for b in net.buffers()}
        self.constants |= {id(parameter): (parameter, name) for name, parameter in net.named_parameters()}

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if torch.is_inference_mode_enabled() and func.namespace == "aten":
            with self:  # in this mode, `linear` and its like arrive whole
                if (output := func.decompose(*args, **kwargs)) is not NotImplemented:
                    return output
        output = func(*args, **kwargs)
        if product := _product(func.overloadpacket.__name__.rstrip("_"), args, output):
            self._charge(*product)
        self._follow(_tensors((args, kwargs)), _tensors(output))
        return output

    def _charge(self, count: int, factors: list[Tensor]) -> None:
        name, weight = self._source(factors)
        if self.nonzero and weight is not None and count:
            count = count * int(weight.count_nonzero()) // weight.numel()
        self.counts[name] += count

    def _follow(self, inputs: list[Tensor], outputs: list[Tensor]) -> None:
        """A weight that is transposed, sliced, cast or normalised is still that weight."""
        name, _ = self._source(inputs)
        others = [tensor for tensor in inputs if id(tensor) not in self.constants]
        constant = inputs and all(tensor.ndim == 0 and tensor.is_floating_point() for tensor in others)
        for output in outputs:
            if constant:
                self.constants[id(output)] = (output, name)
            else:
                self.constants.pop(id(output), None)  # written in place

    def _source(self, tensors: list[Tensor]) -> tuple[str | None, Tensor | None]:
        """The largest parameter behind any of these tensors, and that tensor."""
        known = [self.constants[id(tensor)] for tensor in tensors if id(tensor) in self.constants]
        weights = [(name, tensor) for tensor, name in reversed(known) if name is not None]
        return max(weights, key=lambda weight: self.sizes[weight[0]], default=(None, None))


def _product(operation: str, args: Any, output: Any) -> tuple[int, list[Tensor]] | None:
    """An operation's multiplications and factors, if it is a matrix product or a convolution."""
    if operation in _FIRST_FACTOR:
        left, right = args[_FIRST_FACTOR[operation] :][:2]
        return left.numel() * (right.shape[-1] if right.ndim > 1 else 1), [left, right]
    if operation in ("convolution", "_convolution"):
        signal, kernel, transposed = args[0], args[1], args[6]
        positions = signal if transposed else output
        return positions.numel() // positions.shape[1] * kernel.numel(), [signal, kernel]
    if operation == "_trilinear":  # nn.Bilinear
        return len(args[0]) * args[1].numel(), [args[1]]
    return None


def _tensors(nested: Any) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(nested) if isinstance(leaf, Tensor)]


def _accelerators(net: nn.Module) -> set[torch.device]:
    return {parameter.device for parameter in net.parameters() if parameter.device.type != "cpu"}


@contextmanager
def undisturbed(net: nn.Module) -> Iterator[None]:
    """Eval mode, with the module's flags and torch's random numbers put back afterwards.

    Freezing the parameters keeps no graph, like `no_grad`, but lets a call differentiate by its inputs.
    """
    with ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng(devices=[]))
        for device in _accelerators(net):
            stack.enter_context(torch.random.fork_rng([device], device_type=device.type))
        for module in net.modules():
            stack.callback(setattr, module, "training", module.training)
        for parameter in net.parameters():
            stack.callback(parameter.requires_grad_, parameter.requires_grad)
            parameter.requires_grad_(False)
        net.eval()
        yield


@contextmanager
def _unfused() -> Iterator[None]:
    """Turns off the kernels that hide the products of a whole RNN, attention or transformer layer."""
    with ExitStack() as stack:
        stack.enter_context(sdpa_kernel(SDPBackend.MATH))
        stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        backend: Any
        for backend in (torch.backends.mkldnn, torch.backends.cudnn):
            stack.callback(setattr, backend, "enabled", backend.enabled)
            backend.enabled = False
        yield
