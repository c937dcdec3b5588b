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
from pdd_nn.training.kernel import Examples, Pass
from pdd_nn.training.layout import Layout

ENOUGH_ROWS = 1500
FOLDS = 4
STEPS = 300
UNITS = 16
SPREAD = 0.35
OWN = 0.5
FILL = 1500
# (L1, L2). Under the stronger ones the hidden units fade, which leaves a lasso or a ridge model.
PENALTIES = ((3e-4, 0), (1.5e-3, 0), (5e-3, 0), (1.5e-2, 0), (4e-2, 0), (0, 2e-3), (0, 1.5e-2), (0, 1e-1))


def taught(
    layout: Layout, inputs: Array, codes: Array, weights: Array, rng: np.random.Generator, like: Tensor
) -> Examples:
    """The rows in a random order; if they are few, with softened labels and made-up rows among them."""
    n = len(codes)
    labels = np.eye(max(2, layout.n_outputs), dtype=np.float32)[codes]
    if FOLDS <= n < ENOUGH_ROWS:
        base, one, other = np.arange(FILL - n) % n, *rng.integers(n, size=(2, FILL - n))
        # Moving along differences of rows keeps the columns' correlations.
        made_up = inputs[base] + SPREAD * (inputs[one] - inputs[other])
        real, inputs = inputs, np.concatenate([inputs, made_up])
        soft = _ensemble(replace(layout, hidden=(UNITS,)), real, labels, weights, inputs, rng, like)
        soft[:n] += OWN * (labels - soft[:n])
        labels, weights = soft, np.concatenate([weights, np.full(len(made_up), weights.mean())])
    order = rng.permutation(len(inputs))
    return Examples.of(inputs[order], labels[order], weights[order], like)


def _ensemble(
    layout: Layout,
    inputs: Array,
    labels: Array,
    weights: Array,
    asked: Array,
    rng: np.random.Generator,
    like: Tensor,
) -> Array:
    """Class probabilities of the rows `asked`, which begin with `inputs`."""
    n, order = len(inputs), rng.permutation(len(inputs))
    fold = np.empty(n, dtype=int)
    fold[order[labels[order].argmax(1).argsort(kind="stable")]] = np.arange(n) % FOLDS
    shares = (weights * (fold != np.arange(FOLDS)[:, None]))[:, order]
    shares = np.tile(shares / shares.sum(1, keepdims=True), (len(PENALTIES), 1))
    examples = Examples.of(inputs[order], labels[order], weights, like)
    examples = replace(examples, weights=to_device(shares[:, None], like))
    l1, l2 = to_device(np.repeat(PENALTIES, FOLDS, axis=0).T, like)[:, :, None, None]
    W = descend(layout, random_networks(layout, len(l1), rng, like), examples, rng, steps=STEPS, l1=l1, l2=l2)

    p = Pass(layout, W, Examples.of(asked, labels, weights, like)).probabilities
    p = to_host(torch.cat([1 - p, p], 1) if layout.n_outputs == 1 else p)
    p = p.reshape(len(PENALTIES), FOLDS, labels.shape[1], len(asked))
    likelihood = p[:, fold, labels.argmax(1), np.arange(n)] + 1e-9
    mixture = np.full(len(PENALTIES), 1 / len(PENALTIES))
    for _ in range(100):  # EM for the mixture that best predicts each row from the folds that lack it
        mixture *= (likelihood / (mixture @ likelihood)) @ (weights / weights.sum())
    return np.einsum("m,mcr->rc", mixture, p.mean(1))
