"""The default protocol: from encoded rows to a front of networks."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax
from threadpoolctl import threadpool_limits
from torch import Tensor

from pdd_nn.catalog import get_optimizer
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.parameters import parse_assignments
from pdd_nn.core.tensors import to_host
from pdd_nn.errors import unknown
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.models.network import Network
from pdd_nn.training.job import Found, run
from pdd_nn.training.learning.layout import Layout, sizes
from pdd_nn.training.learning.learner import Learner
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher import taught
from pdd_nn.training.problem import PATH_PENALTIES, TrainingProblem
from pdd_nn.training.rewire import Rewire
from pdd_nn.training.settings import Settings

FEW_PARTICLES: dict[str, Any] = {"guides": 3, "s": 1, "keep_drift": False}
"""PDD's settings round `Rewire`. The paper's 210 particles would outnumber its children three to one."""
EVALS = 1200
SEARCH_ROWS = 8192
"""Candidates are scored on a sample of this many rows. The pruning paths and the final networks see all."""
CALIBRATION_ROWS = 2048
MOST_INPUTS = 256
OPTIMISM = 2.0
"""Each weight lowers the loss on the rows that chose and trained it by about this many rows' worth."""


def default_search(train: Rows, validation: Rows, settings: Settings) -> Found:
    with _one_thread(), torch.inference_mode():
        return _Training(train, settings).found(validation)


class _Training:
    """One fit: the search, then the last training of what it found."""

    def __init__(self, train: Rows, settings: Settings) -> None:
        self.started, self.train, self.settings = time.perf_counter(), train, settings
        self.rng = np.random.default_rng([settings.seed, 1])
        self.inputs = train.telling_inputs(MOST_INPUTS)
        self.layout = Layout(
            len(self.inputs),
            (32,) if settings.hidden is None else settings.hidden,
            train.task.n_outputs,
            settings.activation or "tanh",
        )
        # A small budget also shortens what comes before and after the search.
        self.effort = float(np.clip((settings.max_evals or EVALS) / 400, 0.1, 1))

    def found(self, validation: Rows) -> Found:
        settings, train, optimizer = self.settings, self.train, _optimizer(self.settings.optimizer)
        whole = self.learner(train)
        sampled = whole if len(train) <= SEARCH_ROWS else self.learner(_sample(train, self.rng))
        deadline = self.started + (settings.max_seconds or np.inf) / 2
        problem = TrainingProblem(
            sampled, whole, max_weights=settings.max_weights or 1024, effort=self.effort, deadline=deadline
        )
        # SparseEA and MSKEA try every variable alone before they start.
        probes = int(optimizer.parameters().get("probe_rounds", 0)) * problem.n_var
        pop_size = min(len(PATH_PENALTIES) * len(problem.ladder), max(2, settings.max_evals or EVALS))
        result = run(problem, optimizer, settings, pop_size, EVALS + probes)

        W = problem.matrices(result.X)
        expected = to_host(result.F[:, 1] * (1 + OPTIMISM * sizes(W) / len(sampled.examples)))
        found = Found(self.networks(W, train), result.n_evals, result.stopped, expected_losses=expected)
        if found.stopped == "interrupt":
            return found
        try:
            if sampled is not whole:
                W = whole.settle(W)
                found = found._replace(networks=self.networks(W, train), expected_losses=None)
            if settings.refit and validation is not train:
                everything = train + validation
                found = found._replace(refitted=self.networks(self.learner(everything).settle(W), everything))
        except KeyboardInterrupt:
            return found._replace(stopped="interrupt")
        return found

    def learner(self, rows: Rows) -> Learner:
        like = torch.empty(
            0, dtype=torch.float32, device="cpu" if self.settings.device == "auto" else self.settings.device
        )
        examples = taught(self.layout, rows, self.inputs, self.rng, like, self.effort)
        return Learner(self.layout, examples, len(rows), self.rng)

    def networks(self, W: Tensor, rows: Rows) -> list[Network]:
        compacted = (self.layout.network(matrix) for matrix in to_host(W))
        sample = rows.take(self.rng.permutation(len(rows))[:CALIBRATION_ROWS])
        return [_calibrated(replace(net, inputs=self.inputs[net.inputs]), sample) for net in compacted]


def _optimizer(asked: str | Optimizer[Any] | None) -> Optimizer[Any]:
    if isinstance(asked, Optimizer):
        return asked
    spec = "pdd-rewire" if asked is None else asked
    name, *assignments = str(spec).strip().lower().split(":")
    if name not in ("rewire", "pdd-rewire"):
        return get_optimizer(spec)
    values: dict[str, Any] = parse_assignments(assignments)
    own = Rewire().parameters()
    known = own if name == "rewire" else PDD(inner=Rewire()).parameters()
    if strange := [key for key in values if key not in known]:
        raise unknown(f"parameter of {name}", strange[0], known)
    inner = Rewire(**{key: values.pop(key) for key in own if key in values})
    return inner if name == "rewire" else PDD(inner=inner, **FEW_PARTICLES | values)


def _sample(rows: Rows, rng: np.random.Generator) -> Rows:
    """About `SEARCH_ROWS` rows, with more than their share for rare classes, and weights that undo that."""
    strata = rows.strata
    counts = np.bincount(strata)
    quotas = np.minimum(counts, np.ceil(SEARCH_ROWS * np.sqrt(counts) / np.sqrt(counts).sum())).astype(int)
    members = (np.flatnonzero(strata == code) for code in range(len(counts)))
    chosen = np.concatenate([rng.choice(m, n, False) for m, n in zip(members, quotas, strict=True)])
    return replace(
        rows.take(chosen), weights=rows.weights[chosen] * (counts / quotas.clip(1))[strata[chosen]]
    )


def _calibrated(network: Network, rows: Rows) -> Network:
    """The spherical loss forgives confident mistakes. Soften the logits as far as the log-loss asks."""
    if rows.task.link != "logit":
        return network
    logits, each = network.logits(rows.inputs), np.arange(len(rows))

    def log_loss(factor: float) -> float:
        return -rows.weights @ log_softmax(factor * logits, axis=1)[each, rows.targets]

    return network.scaled(minimize_scalar(log_loss, bounds=(0.2, 1), options={"xatol": 0.05}).x)


@contextmanager
def _one_thread() -> Iterator[None]:
    """The search is many small operations, which threads only slow down."""
    before = torch.get_num_threads()
    with threadpool_limits(1):
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)
