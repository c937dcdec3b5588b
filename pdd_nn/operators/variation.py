"""Crossover and mutation on whole populations. A trailing underscore means "in place", as in torch."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.bounds import next_whole
from pdd_nn.core.noise import uniform_quantiles
from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array, Box, clamp_, copy_rows_, put_, rows, take, to_host, to_index
from pdd_nn.runtime.blocks import LARGE, new_rows
from pdd_nn.runtime.compilation import fused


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


def _draw_shares(
    run: Run, n: int, index: float, pair_rate: float, copy_rate: float
) -> tuple[Tensor, Array, Array | None]:
    """For `n` pairs: all windows of shares, the one that each pair draws, and the pairs that are copied."""
    windows, drawn = run.noise.windows(n, run.problem.n_var, sbx_quantiles, index, copy_rate)
    return windows, drawn, None if pair_rate == 1 else run.rng.random(n) >= pair_rate


def _shares(windows: Tensor, drawn: Array, copied: Array | None) -> Tensor:
    shares = rows(windows, drawn)
    return shares if copied is None else shares.masked_fill_(to_index(copied, shares)[:, None], 0)


def two_children(
    run: Run, X: Tensor, parents: Array, index: float, pair_rate: float = 1.0, copy_rate: float = 0.5
) -> Tensor:
    """SBX of the first half of `parents` with the second, clipped to the box.

    All first children come first, then all second children.
    """
    n, problem = len(parents) // 2, run.problem
    children, (windows, *draws) = (
        run.new_offspring(X, 2 * n),
        _draw_shares(run, n, index, pair_rate, copy_rate),
    )
    pairs, box = (parents[:n], parents[n : 2 * n], *draws), (problem.lower, problem.upper)
    fused(_cross_both, children[:n], children[n:], *pairs, above=LARGE // 2, X=X, windows=windows, box=box)
    return children


def _cross_both(
    a: Tensor,
    b: Tensor,
    first: Array,
    second: Array,
    drawn: Array,
    copied: Array | None,
    *,
    X: Tensor,
    windows: Tensor,
    box: Box,
) -> None:
    move = (copy_rows_(b, X, second) - copy_rows_(a, X, first)).mul_(_shares(windows, drawn, copied))
    a.add_(move).clamp_(*box)
    b.sub_(move).clamp_(*box)


def one_child(
    run: Run, X: Tensor, first: Array, second: Array, index: float, pair_rate: float = 1.0
) -> Tensor:
    """SBX's first child of each pair, clipped to the box."""
    n, problem = len(first), run.problem
    children, (windows, *draws) = new_rows(X, n), _draw_shares(run, n, index, pair_rate, 0.5)
    fused(
        _cross_one, children, first, second, *draws, X=X, windows=windows, box=(problem.lower, problem.upper)
    )
    return children


def _cross_one(
    child: Tensor,
    first: Array,
    second: Array,
    drawn: Array,
    copied: Array | None,
    *,
    X: Tensor,
    windows: Tensor,
    box: Box,
) -> None:
    copy_rows_(child, X, first).lerp_(rows(X, second), _shares(windows, drawn, copied)).clamp_(*box)


def differential(run: Run, base: Tensor, a: Tensor, b: Tensor, scale: float, crossover_rate: float) -> Tensor:
    """Make differential evolution's children: `base + scale * (a - b)` in a random share of the variables.

    Args:
        run: The run, for its random numbers.
        base: The points that move, of shape (n, n_var).
        a: The points at the head of each difference.
        b: The points at its tail.
        scale: The weight of the difference.
        crossover_rate: The chance that a variable moves.

    Returns:
        A new tensor. It is not clipped to the box.

    Examples:
        >>> import torch
        >>> from pdd_nn import ask_tell
        >>> from pdd_nn.operators.variation import differential
        >>> run, ones = ask_tell("zdt1", seed=0).run, torch.ones(1, 2)
        >>> differential(run, ones, 3 * ones, 2 * ones, scale=0.5, crossover_rate=1).tolist()
        [[1.5, 1.5]]
    """
    n, width = base.shape
    children, (windows, drawn) = new_rows(base, n), run.noise.windows(n, width, uniform_quantiles)
    fused(_add_difference, children, base, a, b, drawn, windows=windows, scale=scale, rate=crossover_rate)
    return children


def _add_difference(
    child: Tensor,
    base: Tensor,
    a: Tensor,
    b: Tensor,
    drawn: Array,
    *,
    windows: Tensor,
    scale: float,
    rate: float,
) -> None:
    torch.addcmul(base, rows(windows, drawn).lt_(rate), a - b, value=scale, out=child)


def sites(rng: np.random.Generator, size: int, rate: float) -> Array:
    """The positions at which `size` coins of the given rate come up, found without tossing them all."""
    expected = size * rate
    found = rng.geometric(rate, int(expected + 6 * expected**0.5 + 6)).cumsum() - 1
    while found[-1] < size:
        found = np.concatenate([found, found[-1] + rng.geometric(rate, len(found)).cumsum()])
    return found[: found.searchsorted(size)]


def mutate_(run: Run, X: Tensor, index: float, among: Array | None = None) -> Tensor:
    """Clip points to the box, and then apply polynomial mutation, in place.

    Each variable mutates with a chance of 1 / n_var. An integer that is mutated moves by at least 1, so a
    binary variable flips.

    Args:
        run: The run, for its problem and its random numbers.
        X: The points, of shape (n, n_var).
        index: The distribution index. A larger one gives smaller steps, and 20 is usual.
        among: The positions of the rows to mutate. None is all.

    Returns:
        `X` itself.

    Examples:
        >>> import torch
        >>> from pdd_nn import Problem, ask_tell
        >>> from pdd_nn.operators.variation import mutate_
        >>> run = ask_tell(Problem(lower=[0], upper=[1], n_obj=2, integer=True), seed=0).run
        >>> mutate_(run, torch.tensor([[0.0], [1.0]]), index=20).tolist()
        [[1.0], [0.0]]
    """
    return mutate_clipped_(run, clamp_(X, run.problem.lower, run.problem.upper), index, among)


def mutate_clipped_(run: Run, X: Tensor, index: float, among: Array | None = None) -> Tensor:
    """`mutate_` for points that lie in the box already. They stay in it."""
    problem = run.problem
    width = problem.n_var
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
    put_(X, at, np.minimum(np.maximum(mutated, bounds[0]), bounds[1]))  # rounding can pass a bound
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
