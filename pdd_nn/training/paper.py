"""The paper's search, on the classifier's training rows."""

import numpy as np

from pdd_nn.core.tensors import to_host
from pdd_nn.errors import InputError
from pdd_nn.models.network import Layer, Network
from pdd_nn.problems.network import NetworkProblem
from pdd_nn.training.job import Found, Settings, run
from pdd_nn.training.learning.rows import Rows


def paper_search(train: Rows, validation: Rows, settings: Settings) -> Found:
    hidden = (20,) if settings.hidden is None else settings.hidden
    if len(hidden) != 1 or settings.activation != "tanh" or np.ptp(train.weights):
        raise InputError("the paper's protocol has one hidden layer of tanh units, and no class weights")
    problem = NetworkProblem.from_split(
        train.inputs,
        train.codes,
        validation.inputs,
        validation.codes,
        n_classes=settings.n_classes,
        hidden=hidden[0],
        device=settings.device,
    )
    result = run(problem, settings.optimizer or "pdd-mskea", settings, pop_size=150, max_evals=10_000)
    sign = -1 if settings.n_classes == 2 else 1  # the paper's one output speaks for class 0
    networks = []
    for point in result.X:
        weight, bias, out_weight, out_bias = map(to_host, problem.layers(point))
        layers = [Layer(weight, bias), Layer(sign * out_weight, sign * out_bias)]
        networks.append(Network.compacted(layers, None, "tanh"))
    return Found(networks, result.n_evals, result.stopped)
