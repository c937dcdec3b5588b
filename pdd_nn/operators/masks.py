"""Variation of binary masks, one bit per row at a time. Variables with a lower `score` are favoured."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, put_, to_host, to_index


def rewrite_bit_(rng: np.random.Generator, mask: Tensor, candidates: Tensor, to: Array, score: Array) -> None:
    """In each row draw two candidates. Set the better one where `to` is true, else clear the worse one."""
    running = candidates.cumsum(1, dtype=torch.int32)
    counts = to_host(running[:, -1])
    draws = (rng.random((len(counts), 2)) * counts[:, None]).astype(np.int32)
    row = counts.nonzero()[0]
    first, second = to_host(torch.searchsorted(running, to_index(draws, mask), right=True))[row].T
    second_wins = np.where(to[row], score[second] < score[first], score[second] > score[first])
    put_(mask, (row, np.where(second_wins, second, first)), to[row])


def cross_masks_(rng: np.random.Generator, mask: Tensor, mate: Tensor, score: Array) -> None:
    """Each row takes its mate's value in one bit where they differ."""
    to = rng.random(len(mask)) < 0.5
    rewrite_bit_(rng, mask, _other_than(mask, to) & (mask ^ mate), to, score)


def mutate_masks_(rng: np.random.Generator, mask: Tensor, score: Array) -> None:
    """Each row sets or clears one bit."""
    to = rng.random(len(mask)) < 0.5
    rewrite_bit_(rng, mask, _other_than(mask, to), to, score)


def _other_than(mask: Tensor, values: Array) -> Tensor:
    # Broadcasting is vectorised for bytes but not for booleans.
    return (mask.view(torch.uint8) ^ to_index(values.view(np.uint8)[:, None], mask)).view(torch.bool)
