"""The specialists that `auto` knows. The first that suits a problem is used."""

from pdd_nn.optimizers.auto.descent import Descent
from pdd_nn.optimizers.auto.sparse import Sparse
from pdd_nn.optimizers.auto.specialist import Specialist

SPECIALISTS: tuple[type[Specialist], ...] = (Sparse, Descent)
