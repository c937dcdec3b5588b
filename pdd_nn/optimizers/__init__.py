"""The optimizers, and `OPTIMIZERS`, the table of their names. Each baseline's file cites its publication.

auto/          the default, which has no parameters
nsga2.py       NSGA-II: genetic, by front and crowding distance
nsga3.py       NSGA-III: genetic, by reference vectors
smpso.py       SMPSO: a particle swarm with an archive
lmocso.py      LMOCSO: a competitive swarm
lmoea_ds.py    LMOEA-DS: directed sampling
dgea.py        DGEA: offspring along direction vectors
sparseea.py    SparseEA: real vectors times binary masks
mskea.py       MSKEA: the same, guided by several kinds of knowledge of the variables
ccgde3.py      CCGDE3: cooperative coevolution with differential evolution
s3_cma_es.py   S3-CMA-ES: a small CMA-ES for each group of variables
almoea.py      ALMOEA: differential evolution with a learned step
pymoo/         pymoo's algorithms, in our run loop
shared.py      parameters and state that several have in common
"""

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
