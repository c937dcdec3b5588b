import threading
from types import ModuleType

import pytest

from pdd_nn import InputError
from pdd_nn.core.fingerprint import fingerprint
from pdd_nn.core.user_code import pack

HELPER = "def scale(x): return 2 * x"
CODE = """
import numpy as np
SHIFT = np.arange(3)
class Model:
    power = 2
    def __call__(self, x, offset=5): return sum(helper.scale(v) ** self.power for v in x + SHIFT) + offset
model = Model()
"""


def fingerprint_of(code, helper):
    module = ModuleType("users_helper")
    exec(helper, vars(module))
    space = {"__name__": "users_code", "helper": module}
    exec(code, space)
    return fingerprint(space["model"])


@pytest.mark.parametrize(
    ("old", "new"),
    [("arange(3)", "ones(3, int)"), ("power = 2", "power = 3"), ("=5", "=6"), ("x +", "x -"), ("2 *", "3 *")],
)
def test_an_edit_to_anything_that_is_used_shows(old, new):
    assert fingerprint_of(CODE.replace(old, new), HELPER.replace(old, new)) != fingerprint_of(CODE, HELPER)


def test_comments_and_unused_names_do_not():
    assert fingerprint_of(f"# a note\nunused = 1\n{CODE}", HELPER) == fingerprint_of(CODE, HELPER)


def test_what_cannot_travel_is_refused_with_a_way_out():
    with pytest.raises(InputError, match=r"FILE\.py:NAME"):
        pack(threading.Lock(), with_code=False)
