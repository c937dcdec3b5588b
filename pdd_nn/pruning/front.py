"""What `prune` returns: networks of several sizes, their table, and the choice of one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from torch import Tensor, nn

from pdd_nn.errors import InputError
from pdd_nn.pruning.costs import Call, latency, multiplications, undisturbed

if TYPE_CHECKING:
    from pdd_nn.reports.pruning import Figure

_ROUNDING = 1e-6
"""Derived: float32 holds seven digits, so an error rate of 5 in 100 arrives as 0.0500000007."""
_SHOWN = 5e-7
"""Derived: pandas shows six decimals, and a density that is copied from the table must find its network."""


@dataclass(frozen=True)
class PrunedNetwork:
    """One network of a `PrunedFront`.

    Attributes:
        density: The share of the weights that is left, or of the multiplications after structured pruning.
        score: The validation score. Lower is better.
        build: A function that makes the network afresh, as a plain module in evaluation mode.

    Examples:
        >>> import torch
        >>> from pdd_nn import prune
        >>> front = prune(torch.nn.Linear(4, 1), lambda net: net(torch.eye(4)).var(), max_steps=40, seed=0)
        >>> front.networks[0].build()
        Linear(in_features=4, out_features=1, bias=True)
    """

    density: float
    score: float
    build: Callable[[], nn.Module] = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class PrunedFront:
    """The networks that `prune` found, from the smallest. Each scores better than all smaller ones.

    Attributes:
        networks: The density and score of each network, and the way to build it.
        dense: A function that makes a copy of the module that was pruned.
        call: A function that runs a network once: on `example`, or else through the validation or loss
            function.
        example: The input that `prune` was given, if any.
        structured: Whether whole channels, units and heads were removed.
        n_steps: The calls of the loss function.
        seed: The seed that repeats the search.
        seconds: The time that it took.
        stopped: Why it ended, as in `Result.stopped`.

    Examples:
        >>> import torch
        >>> from pdd_nn import prune
        >>> def loss(net):
        ...     return (net(torch.eye(4)) - torch.arange(4.0)[:, None]).square().mean()
        >>> front = prune(torch.nn.Linear(4, 1), loss, densities=[0.5], max_steps=60, seed=0)
        >>> int(front.select(density=0.5).weight.count_nonzero()) <= 2
        True
        >>> list(front.to_frame())
        ['density', 'nonzeros', 'multiplications', 'score', 'density[weight]']
    """

    networks: list[PrunedNetwork]
    dense: Callable[[], nn.Module]
    call: Call
    example: Any = None
    structured: bool = False
    n_steps: int = 0
    seed: int | None = None
    seconds: float = 0.0
    stopped: str = ""

    def __len__(self) -> int:
        return len(self.networks)

    def __repr__(self) -> str:
        size = "multiplications" if self.structured else "weights"
        count = "1 network" if len(self) == 1 else f"{len(self)} networks"
        title = f"PrunedFront: {count} from {self.n_steps:,} steps in {self.seconds:.1f} s, seed {self.seed}"
        lines = [title + (f" (stopped: {self.stopped})" if self.stopped else ""), "   density       score"]
        lines += [
            f"{_rounded_up(network.density):>10}  {_rounded_up(network.score):>10}"
            for network in self.networks
        ]
        lines += [f"Density is the share of {size}. See select(), to_frame() and plot()."]
        return "\n".join(lines)

    def select(self, *, density: float | None = None, score: float | None = None) -> nn.Module:
        """Choose one network.

        With both limits, it is the smallest that meets both. With neither, it is the one with the best score.

        Args:
            density: Choose the best network that has at most this density.
            score: Choose the smallest network whose validation score is at most this.

        Returns:
            A fresh, plain module in evaluation mode.

        Raises:
            InputError: No network meets the limits. The message says which comes nearest.
        """
        if density is not None and not 0 < density <= 1:
            raise InputError(f"density is a share above 0 and at most 1, such as 0.05, not {density!r}")
        if score is not None and math.isnan(score):
            raise InputError("score is the worst validation score to accept, and cannot be NaN")
        if not self.networks:
            raise InputError("the search stopped before it had a network. Give it more steps or seconds.")
        small = [network for network in self.networks if _at_most(network.density - _SHOWN, density)]
        if not small:
            least = min(network.density for network in self.networks)
            raise InputError(
                f"no network has a density of at most {density:g}: the smallest has {_rounded_up(least)}. "
                f"Ask for that, or prune again with densities=[{density:g}]."
            )
        best = min(small, key=lambda network: (network.score, network.density))
        if score is None:
            return best.build()
        good = [network for network in small if _at_most(network.score, score)]
        if not good:
            among = "" if density is None else f" with a density of at most {density:g}"
            raise InputError(
                f"no network{among} scores {score:g} or less: the best scores {_rounded_up(best.score)}, at "
                f"density {_rounded_up(best.density)}. Accept that, or prune again with more steps."
            )
        return min(good, key=lambda network: network.density).build()

    def to_frame(self) -> pd.DataFrame:
        """Returns a table with a row for each network.

        - `density` and `score` are as in `select`.
        - `nonzeros` counts the trainable parameters with two or more dimensions.
        - `multiplications` are those of one call on `example`, or without one, of one call of the validation
          or loss function. Unless the pruning is structured, weights that are zero are left out.
        - `multiplications_per_row` is there if `example` and the output are tensors with as many rows.
        - `latency` is the measured time of that call in seconds, if there is an `example`.
        - `density[NAME]` is the share that is left of the parameter with this name.
        """
        return self._frame.copy()

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw score against density, and the density of each layer.

        Args:
            path: A file to save the picture in.

        Returns:
            The Matplotlib figure.
        """
        from pdd_nn.reports.pruning import draw_front  # matplotlib is slow to import

        if not self.networks:
            raise InputError("the search stopped before it had a network, so there is nothing to draw")
        sizes = _sizes(self.dense())
        layers = pd.DataFrame([_shares(network.build(), sizes) for network in self.networks])
        points = [(network.density, network.score) for network in self.networks]
        return draw_front(points, layers, "multiplications" if self.structured else "weights", path)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        dense = self.dense().eval()
        sizes, rows = _sizes(dense), self._rows(dense)
        del dense  # one network in memory at a time
        table = [self._describe(network, sizes, rows) for network in self.networks]
        return pd.DataFrame(table or {"density": [], "nonzeros": [], "multiplications": [], "score": []})

    def _describe(self, network: PrunedNetwork, sizes: dict[str, int], rows: int) -> dict[str, float]:
        net = network.build()
        count = multiplications(net, self.call, nonzero=not self.structured).total
        row = {"density": network.density, "nonzeros": sum(_nonzeros(net).values()), "multiplications": count}
        if rows:
            row["multiplications_per_row"] = count / rows
        row["score"] = network.score
        if self.example is not None or self.structured:
            row["latency"] = latency(net, self.call)
        return row | {f"density[{name}]": share for name, share in _shares(net, sizes).items()}

    def _rows(self, net: nn.Module) -> int:
        """The rows of the example, or 0 if it is not plain what a row is."""
        if not isinstance(self.example, Tensor) or self.example.ndim < 2:
            return 0
        with undisturbed(net):
            output = self.call(net)
        same = isinstance(output, Tensor) and output.shape[:1] == self.example.shape[:1]
        return len(self.example) if same else 0


def _at_most(value: float, limit: float | None) -> bool:
    return limit is None or value <= limit or math.isclose(value, limit, rel_tol=_ROUNDING)


def _rounded_up(value: float) -> str:
    """Four digits, so that `select` accepts the network when it is given this figure."""
    return f"{float(Context(4, ROUND_CEILING).create_decimal(f'{value:.7g}')):g}"


def _weights(net: nn.Module) -> dict[str, Tensor]:
    return {name: p for name, p in net.named_parameters() if p.requires_grad and p.ndim >= 2 and p.numel()}


def _sizes(net: nn.Module) -> dict[str, int]:
    return {name: weight.numel() for name, weight in _weights(net).items()}


def _nonzeros(net: nn.Module) -> dict[str, int]:
    return {name: int(weight.count_nonzero()) for name, weight in _weights(net).items()}


def _shares(net: nn.Module, dense_sizes: dict[str, int]) -> dict[str, float]:
    sizes = _sizes(net) | dense_sizes
    return {name: count / sizes[name] for name, count in _nonzeros(net).items()}
