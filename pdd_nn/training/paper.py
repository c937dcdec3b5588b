"""The paper's protocol: its network problem and its optimizer, on the classifier's training rows."""

import numpy as np

from pdd_nn.core.tensors import to_host
from pdd_nn.errors import InputError
from pdd_nn.models.network import Layer, Network
from pdd_nn.problems.network import NetworkProblem
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.context import FitContext, ProgressReporter, run_loop
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import FitResult, validation_front

_UNITS, _POP_SIZE, _EVALUATIONS = 20, 150, 10_000  # published
_MOST_COPIES = 1000  # a limit on memory


def paper_protocol(train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
    parameters = context.parameters
    hidden = (_UNITS,) if parameters.hidden is None else parameters.hidden
    if len(hidden) != 1 or parameters.activation not in (None, "tanh") or parameters.max_columns:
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
        device=context.like.device,
    )
    with OwnThreads(parameters.threads):
        result = run_loop(
            problem,
            parameters.optimizer or "pdd-mskea",
            pop_size=parameters.pop_size or _POP_SIZE,
            max_evals=parameters.max_evals or _EVALUATIONS,
            seed=parameters.seed,
            seconds=context.budget.seconds_left,
            reporter=ProgressReporter(parameters),
        )
    sign = -1 if n_classes == 2 else 1  # the paper's one output speaks for class 0
    networks = []
    for point in result.X:
        weight, bias, out_weight, out_bias = map(to_host, problem.layers(point))
        layers = [Layer(weight, bias), Layer(sign * out_weight, sign * out_bias)]
        networks.append(Network.compacted(layers, None, "tanh"))
    return FitResult(validation_front(networks, validation), result.n_evals, result.stopped)
