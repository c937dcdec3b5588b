"""The paper's search, on the classifier's training rows."""

import time

import numpy as np

from pdd_nn.core.tensors import to_host
from pdd_nn.errors import InputError
from pdd_nn.models.network import Layer, Network
from pdd_nn.problems.network import NetworkProblem
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.front import Verdict
from pdd_nn.training.job import Found, Monitor, run
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.search import device_for
from pdd_nn.training.settings import Settings

POP_SIZE, EVALS = 150, 10_000
_MOST_COPIES = 1000


def paper_search(train: Rows, validation: Rows, settings: Settings) -> Found:
    hidden = (20,) if settings.hidden is None else settings.hidden
    if len(hidden) != 1 or settings.activation not in (None, "tanh") or settings.max_columns:
        raise InputError("the paper's protocol has one hidden layer of tanh units, and no limit on columns")
    copies = train.weights / train.weights.min()  # equal rows come merged into one
    if not np.isin(copies, np.arange(1, _MOST_COPIES + 1)).all():
        raise InputError("the paper's protocol takes no class weights, and no weights of rows")
    train = train.take(np.arange(len(train)).repeat(copies.astype(int)))
    n_classes = max(2, train.task.n_outputs)
    problem = NetworkProblem.from_split(
        train.inputs,
        train.targets,
        validation.inputs,
        validation.targets,
        n_classes=n_classes,
        hidden=hidden[0],
        device=device_for(settings, train),
    )
    optimizer, seconds = settings.optimizer or "pdd-mskea", settings.deadline - time.perf_counter()
    with OwnThreads(settings.threads):
        result = run(problem, optimizer, settings, POP_SIZE, EVALS, seconds, Monitor(settings))
    sign = -1 if n_classes == 2 else 1  # the paper's one output speaks for class 0
    networks = []
    for point in result.X:
        weight, bias, out_weight, out_bias = map(to_host, problem.layers(point))
        layers = [Layer(weight, bias), Layer(sign * out_weight, sign * out_bias)]
        networks.append(Network.compacted(layers, None, "tanh"))
    return Found(Verdict.of(networks, validation, len(train)), result.n_evals, result.stopped)
