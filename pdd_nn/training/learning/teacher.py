"""Soft labels for small tables, from a cross-validated ensemble.

A search over structures will fit the noise of a few hundred labels. An ensemble of regularised networks fits
much less of it, and can label as many made-up rows as the search needs.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device, to_host
from pdd_nn.training.learning.adam import descend, random_networks
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.losses import Examples, means
from pdd_nn.training.learning.passes import Pass
from pdd_nn.training.learning.rows import Rows

ENOUGH_ROWS = 1024
"""A smaller table is filled up to this size."""
SPREAD = 0.35
"""A made-up row is a real one, moved by this share of the difference between two others."""
OWN_LABEL = 0.5
"""The share of a real row's target that stays its own label."""
FOLDS, UNITS, STEPS = 4, 16, 200
MOST_INPUTS = 128
"""For each fold of the ensemble."""
# (L1, L2). Under the stronger ones the hidden units fade, which leaves a lasso or a ridge model.
PENALTIES = ((3e-4, 0), (1.5e-3, 0), (5e-3, 0), (1.5e-2, 0), (4e-2, 0), (0, 2e-3), (0, 1.5e-2), (0, 1e-1))


def taught(
    layout: Layout, rows: Rows, inputs: Array, rng: np.random.Generator, like: Tensor, effort: float
) -> Examples:
    """These `inputs` of the rows, shuffled; if the rows are few, with softened labels and made-up rows."""
    n = len(rows)
    rows = rows.take(rng.permutation(n))
    if not 2 * FOLDS <= n < ENOUGH_ROWS or rows.task.link != "logit" or len(np.unique(rows.groups)) < FOLDS:
        return Examples.of(rows.inputs[:, inputs], rows.ideal, rows.weights, like, rows.task.link)
    filled = rows.take(np.arange(ENOUGH_ROWS) % n)
    one, other = rng.integers(n, size=(2, ENOUGH_ROWS - n))
    filled.inputs[n:] += SPREAD * (rows.inputs[one] - rows.inputs[other])  # keeps the columns' correlations
    soft = _ensemble(layout, rows, filled, rng, like, round(STEPS * effort))
    soft[:n] += OWN_LABEL * (rows.ideal - soft[:n])
    order = rng.permutation(ENOUGH_ROWS)
    return Examples.of(filled.inputs[:, inputs][order], soft[order], filled.weights[order], like)


def _ensemble(
    layout: Layout, rows: Rows, asked: Rows, rng: np.random.Generator, like: Tensor, steps: int
) -> Array:
    """Class probabilities for the rows `asked`, which begin with `rows`."""
    n, codes, weights, fold = len(rows), rows.targets, rows.weights, rows.folds(FOLDS, rng)
    learns = fold != np.arange(FOLDS)[:, None]
    # Each fold screens for itself. Inputs chosen on all rows would make noise look like signal in every fold.
    screened = [rows.take(own).telling_inputs(MOST_INPUTS) for own in learns]
    inputs = np.unique(screened)
    reads = np.tile([np.isin(inputs, own) for own in screened], (len(PENALTIES), 1))
    shares = np.tile(learns * weights / (learns @ weights)[:, None], (len(PENALTIES), 1))

    def examples(of: Rows) -> Examples:
        return Examples.of(of.inputs[:, inputs], of.ideal, of.weights, like)

    layout = Layout(len(inputs), (UNITS,) if layout.hidden else (), layout.n_outputs, "relu")
    W = random_networks(layout, len(reads), rng, like)
    W[:, :, 1 : layout.first_unit] *= to_device(reads[:, None], like)
    l1, l2 = to_device(np.repeat(PENALTIES, FOLDS, axis=0).T, like)[:, :, None, None]
    lesson = replace(examples(rows), weights=to_device(shares[:, None], like))
    W = descend(layout, W, lesson, rng, steps, l1=l1, l2=l2)

    p = means(Pass(layout, W, examples(asked).inputs).logits, "logit")
    p = torch.cat([1 - p, p], 1) if layout.n_outputs == 1 else p
    by_fold = to_host(p.unflatten(0, (len(PENALTIES), FOLDS)))
    likelihood = by_fold[:, fold, codes, np.arange(n)] + 1e-9
    mixture = np.full(len(PENALTIES), 1 / len(PENALTIES))
    for _ in range(100):  # EM for the mixture that best predicts each row from the fold that lacks it
        mixture *= (likelihood / (mixture @ likelihood)) @ (weights / weights.sum())
    return np.einsum("m,mcr->rc", mixture, by_fold.mean(1))
