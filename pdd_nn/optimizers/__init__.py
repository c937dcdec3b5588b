"""The plain optimizers, a file each."""

from typing import Any

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.optimizers.almoea import ALMOEA
from pdd_nn.optimizers.auto import Auto
from pdd_nn.optimizers.ccgde3 import CCGDE3
from pdd_nn.optimizers.dgea import DGEA
from pdd_nn.optimizers.lmocso import LMOCSO
from pdd_nn.optimizers.lmoea_ds import LMOEADS
from pdd_nn.optimizers.mskea import MSKEA
from pdd_nn.optimizers.nsga2 import NSGA2
from pdd_nn.optimizers.nsga3 import NSGA3
from pdd_nn.optimizers.s3_cma_es import S3CMAES
from pdd_nn.optimizers.smpso import SMPSO
from pdd_nn.optimizers.sparseea import SparseEA

_BUILT_IN: list[type[Optimizer[Any]]] = [
    Auto,
    NSGA2,
    NSGA3,
    SMPSO,
    LMOCSO,
    LMOEADS,
    DGEA,
    SparseEA,
    MSKEA,
    CCGDE3,
    S3CMAES,
    ALMOEA,
]
OPTIMIZERS = {kind.name: kind for kind in _BUILT_IN}
