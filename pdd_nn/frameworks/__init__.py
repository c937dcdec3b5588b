"""Frameworks, and `FRAMEWORKS`, the table of their names. Each wraps an optimizer, and is one itself.

base.py    `Framework`, which by default hands everything to the optimizer inside
pdd.py     PDD: particle drift and diffusion
fdv.py     FDV: fuzzy decision variables
lsmof.py   LSMOF: problem reformulation
wof.py     WOF: weighted optimization of groups of variables
"""

from typing import Any

from pdd_nn.frameworks.base import Framework
from pdd_nn.frameworks.fdv import FDV
from pdd_nn.frameworks.lsmof import LSMOF
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.frameworks.wof import WOF

FRAMEWORKS: dict[str, type[Framework[Any]]] = {"pdd": PDD, "fdv": FDV, "lsmof": LSMOF, "wof": WOF}
