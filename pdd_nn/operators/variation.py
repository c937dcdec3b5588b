"""Crossover and mutation on whole populations. A trailing underscore means "in place", as in torch."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.bounds import next_whole
from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array, clamp_, copy_rows_, put_, rows, take, to_host, to_index
from pdd_nn.runtime.blocks import LARGE, by_blocks, new_rows


def sbx_quantiles(p: Array, index: float, copy_rate: float) -> Array:
    """The distribution of g = (1 − β)/2, the share of the way from a parent to its mate.

    SBX's child (a + b)/2 + β(a − b)/2 is a + g(b − a), which copies a exactly where β is 1.
    """
    crossed = p >= copy_rate
    signed = 2 * (p[crossed] - copy_rate) / (1 - copy_rate) - 1
    r = np.clip(np.abs(signed), 1e-12, 1 - 1e-12)
    beta = np.where(r <= 0.5, 2 * r, 1 / (2 - 2 * r)) ** (1 / (index + 1))
    shares = np.zeros_like(p)
    shares[crossed] = (1 - np.copysign(beta, signed)) / 2
    return shares


def _sbx_shares(
    run: Run, n: int, index: float, pair_rate: float, copy_rate: float
) -> Callable[[Array], Tensor]:
    """Draws for `n` pairs, as a function that gives the shares of some of them."""
    windows, drawn = run.noise.windows(n, run.problem.n_var, sbx_quantiles, index, copy_rate)
    if pair_rate == 1:
        return lambda pairs: rows(windows, drawn[pairs])
    copied = run.rng.random(n) >= pair_rate
    return lambda pairs: rows(windows, drawn[pairs]).index_fill_(
        0, to_index(copied[pairs].nonzero()[0], windows), 0
    )


def two_children(
    run: Run, X: Tensor, parents: Array, index: float, pair_rate: float = 1.0, copy_rate: float = 0.5
) -> Tensor:
    """SBX of the first half of `parents` with the second: all first children, then all second children."""
    n = len(parents) // 2
    children, shares = new_rows(X, 2 * n), _sbx_shares(run, n, index, pair_rate, copy_rate)

    def cross(a: Tensor, b: Tensor, pairs: Array) -> None:
        move = (copy_rows_(b, X, parents[n + pairs]) - copy_rows_(a, X, parents[pairs])).mul_(shares(pairs))
        a.add_(move)
        b.sub_(move)

    by_blocks(cross, children[:n], children[n:], np.arange(n), above=LARGE // 2)
    return children


def one_child(
    run: Run, X: Tensor, first: Array, second: Array, index: float, pair_rate: float = 1.0
) -> Tensor:
    """SBX's first child of each pair."""
    children, shares = rows(X, first), _sbx_shares(run, len(first), index, pair_rate, 0.5)
    by_blocks(
        lambda a, pairs: a.lerp_(rows(X, second[pairs]), shares(pairs)), children, np.arange(len(first))
    )
    return children


def differential(run: Run, base: Tensor, a: Tensor, b: Tensor, scale: float, crossover_rate: float) -> Tensor:
    """base + scale·(a − b) in a random share of the variables."""
    crossed = run.noise.uniform(*base.shape).lt_(crossover_rate)
    return torch.addcmul(base, crossed, a - b, value=scale)


def sites(rng: np.random.Generator, size: int, rate: float) -> Array:
    """The positions at which `size` coins of the given rate come up, found without tossing them all."""
    expected = size * rate
    found = rng.geometric(rate, int(expected + 6 * expected**0.5 + 6)).cumsum() - 1
    while found[-1] < size:
        found = np.concatenate([found, found[-1] + rng.geometric(rate, len(found)).cumsum()])
    return found[: found.searchsorted(size)]


def mutate_(run: Run, X: Tensor, index: float, among: Array | None = None) -> Tensor:
    """Clip X to the box, then apply polynomial mutation at the rate 1/D, to all rows or those `among`.

    An integer that is mutated moves by at least 1, so a binary variable flips.
    """
    problem = run.problem
    width = problem.n_var
    clamp_(X, problem.lower, problem.upper)
    row, column = np.divmod(
        sites(run.rng, (X.shape[0] if among is None else len(among)) * width, 1 / width), width
    )
    at = (row if among is None else among[row], column)
    bounds = problem.host_lower[column], problem.host_upper[column]
    x, r = take(X, at), run.rng.random(len(row))
    mutated = polynomial(x, *bounds, r, index)
    if problem.has_integers:
        whole = np.round(x)
        stuck = problem.integer[column] & (np.round(mutated) == whole)
        mutated = np.where(stuck, next_whole(whole, r > 0.5, *bounds), mutated)
    put_(X, at, mutated)
    return X


def polynomial(x: Array, lower: Array, upper: Array, r: Array, index: float) -> Array:
    """Polynomial mutation of values within their bounds, given uniform draws r."""
    span, signed = upper - lower, 2 * r - 1
    behind = np.where(signed <= 0, upper - x, x - lower) / (span + 1e-300)
    shrink = (1 - np.abs(signed) * (1 - behind ** (index + 1))) ** (1 / (index + 1))
    return x + np.copysign(span * (1 - shrink), signed)


def distinct_others(rng: np.random.Generator, n: int, k: int) -> Array:
    """(k, n): for each i < n, `k` distinct random positions other than i. With too few, any positions."""
    if n <= k:
        return rng.integers(n, size=(k, n))
    taken = np.arange(n)[None]
    for _ in range(k):
        draw = rng.integers(n - len(taken), size=n)
        for earlier in np.sort(taken, axis=0):
            draw += draw >= earlier
        taken = np.vstack([taken, draw])
    return taken[1:]


def without_duplicates(X: Tensor) -> Tensor:
    """X without its repeated rows, which are found by a hash of their bits."""
    bits = X.view(torch.int32)
    odd = torch.arange(1, 2 * bits.shape[1], 2, dtype=torch.int32, device=X.device)
    mixed = (bits >> 15).bitwise_xor_(bits).mul_(odd.mul_(1_540_483_477))
    first = np.unique(to_host(mixed.sum(1, dtype=torch.int32)), return_index=True)[1]
    return X if len(first) == len(X) else rows(X, np.sort(first))
