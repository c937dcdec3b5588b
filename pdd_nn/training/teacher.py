"""Soft labels for small tables, from a cross-validated ensemble.

A search over structures will fit the noise of a few hundred labels. An ensemble of regularised networks fits
much less of it, and can label as many made-up rows as the search needs.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device, to_host
from pdd_nn.training.adam import descend, random_networks
from pdd_nn.training.job import Rows
from pdd_nn.training.kernel import Pass
from pdd_nn.training.layout import Layout
from pdd_nn.training.losses import Examples, probabilities

ENOUGH_ROWS = 1024
"""A smaller table is filled up to this size."""
SPREAD = 0.35
"""A made-up row is a real one, moved by this share of the difference between two others."""
OWN_LABEL = 0.5
"""The share of a real row's target that stays its own label."""
FOLDS, UNITS, STEPS = 4, 16, 200
# (L1, L2). Under the stronger ones the hidden units fade, which leaves a lasso or a ridge model.
PENALTIES = ((3e-4, 0), (1.5e-3, 0), (5e-3, 0), (1.5e-2, 0), (4e-2, 0), (0, 2e-3), (0, 1.5e-2), (0, 1e-1))


def taught(layout: Layout, rows: Rows, rng: np.random.Generator, like: Tensor, effort: float) -> Examples:
    """The rows in a random order; if they are few, with softened labels and made-up rows among them."""
    n = len(rows.codes)
    inputs, codes, weights = rows = rows.take(rng.permutation(n))
    labels = np.zeros((n, max(2, layout.n_outputs)), dtype=np.float32)
    labels[np.arange(n), codes] = 1
    if not 2 * FOLDS <= n < ENOUGH_ROWS:
        return Examples.of(inputs, labels, weights, like)
    base, (one, other) = np.arange(ENOUGH_ROWS) % n, rng.integers(n, size=(2, ENOUGH_ROWS - n))
    filled = inputs[base]
    filled[n:] += SPREAD * (inputs[one] - inputs[other])  # which keeps the columns' correlations
    asked = Examples.of(filled, labels[base], weights[base], like).inputs
    ensemble = replace(layout, hidden=(UNITS,) if layout.hidden else (), activation="relu")
    soft = _ensemble(
        ensemble, rows, Examples.of(inputs, labels, weights, like), asked, rng, round(STEPS * effort)
    )
    soft[:n] += OWN_LABEL * (labels - soft[:n])
    order = rng.permutation(ENOUGH_ROWS)
    return Examples.of(filled[order], soft[order], weights[base[order]], like)


def _ensemble(
    layout: Layout, rows: Rows, examples: Examples, asked: Tensor, rng: np.random.Generator, steps: int
) -> Array:
    """Class probabilities, (rows, classes), for the inputs `asked`, which begin with those of `examples`."""
    n, (_, codes, weights), like = len(examples), rows, asked
    fold = np.empty(n, dtype=int)
    fold[codes.argsort(kind="stable")] = np.arange(n) % FOLDS
    shares = weights * (fold != np.arange(FOLDS)[:, None])
    shares = np.tile(shares / shares.sum(1, keepdims=True), (len(PENALTIES), 1))
    examples = replace(examples, weights=to_device(shares[:, None], like))
    l1, l2 = to_device(np.repeat(PENALTIES, FOLDS, axis=0).T, like)[:, :, None, None]
    W = descend(layout, random_networks(layout, len(l1), rng, like), examples, rng, steps, l1=l1, l2=l2)

    p = probabilities(Pass(layout, W, asked).logits)
    p = torch.cat([1 - p, p], 1) if layout.n_outputs == 1 else p
    by_fold = to_host(p.unflatten(0, (len(PENALTIES), FOLDS)))
    likelihood = by_fold[:, fold, codes, np.arange(n)] + 1e-9
    mixture = np.full(len(PENALTIES), 1 / len(PENALTIES))
    for _ in range(100):  # EM for the mixture that best predicts each row from the folds that lack it
        mixture *= (likelihood / (mixture @ likelihood)) @ (weights / weights.sum())
    return np.einsum("m,mcr->rc", mixture, by_fold.mean(1))
