"""The specialists that `auto` knows. The first that suits a problem is used."""

from pdd_nn.optimizers.auto.descent import Descent
from pdd_nn.optimizers.auto.specialist import Specialist

SPECIALISTS: tuple[type[Specialist], ...] = (Descent,)
