"""Frameworks: each wraps an optimizer, and is one itself."""

from typing import Any

from pdd_nn.frameworks.base import Framework
from pdd_nn.frameworks.fdv import FDV
from pdd_nn.frameworks.lsmof import LSMOF
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.frameworks.wof import WOF

FRAMEWORKS: dict[str, type[Framework[Any]]] = {"pdd": PDD, "fdv": FDV, "lsmof": LSMOF, "wof": WOF}
