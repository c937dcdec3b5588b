import ast
import logging
import multiprocessing
import os
import runpy
import sqlite3
import subprocess
import sys
import threading
from collections import deque
from contextlib import closing
from functools import lru_cache, partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

from pdd_nn import FunctionProblem, InputError
from pdd_nn.persist.fingerprint import Unrecognisable, fingerprint
from pdd_nn.runtime.user_code import pack

ROWS = np.random.default_rng(0).random((20, 2))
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


def forest(shift):
    return RandomForestRegressor(3, random_state=0).fit(ROWS, ROWS + shift)


def network(shift):
    net = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2))
    for parameter in net.parameters():
        torch.nn.init.ones_(parameter)
    net[1].running_mean += shift
    return net


def nested(shift):
    value = shift
    for _ in range(1100):
        value = SimpleNamespace(inner=value)
    return value


class Slotted:
    __slots__ = ("shift",)

    def __init__(self, shift):
        self.shift = shift


class Forgetful(SimpleNamespace):
    def __reduce__(self):
        return Forgetful, ()


HOLDERS = {
    "forest": forest,
    "bound method": lambda shift: forest(shift).predict,
    "tree index": lambda shift: KNeighborsRegressor(2).fit(ROWS + shift, ROWS),
    "spline": lambda shift: CubicSpline([0, 1, 2], [0, 1, shift]),
    "buffer": network,
    "half precision": lambda shift: torch.full((2, 2), shift, dtype=torch.bfloat16).T,
    "sparse tensor": lambda shift: (torch.eye(2) * (1 + shift)).to_sparse(),
    "sparse matrix": lambda shift: csr_array(ROWS + shift),
    "shape": lambda shift: np.zeros((2, 3) if shift else (3, 2)),
    "mask": lambda shift: np.ma.array([1, 2], mask=[shift, 0]),
    "column names": lambda shift: pd.DataFrame({f"a{shift}": ["x"], "b": [1.5]}),
    "partial": lambda shift: partial(np.add, shift),
    "vectorized": lambda shift: np.vectorize(lambda x: x + shift),
    "vmapped": lambda shift: torch.vmap(lambda x: x + shift),
    "cached": lambda shift: lru_cache(lambda x: x + shift),
    "generator": np.random.default_rng,
    "set": lambda shift: {"a", "b", str(shift)},
    "deque": lambda shift: deque([shift]),
    "grouping": lambda shift: [[1], 2] if shift else [[1, 2]],
    "shared counter": lambda shift: (multiprocessing.Value("i", shift), multiprocessing.Event()),
    "deep": nested,
    "slots": Slotted,
    "own pickling": lambda shift: Forgetful(shift=shift),
    "beside a lock": lambda shift: (
        threading.Lock(),
        logging.getLogger("mine"),
        sys.stderr,
        np.random.rand,
        shift,
    ),
}


def digests(shift):
    def holding(held):
        return FunctionProblem(lambda X: held, 0, 1, 2, n_var=2)

    return {name: fingerprint(holding(make(shift)).contents()) for name, make in HOLDERS.items()}


def test_a_change_in_anything_held_shows_and_nothing_else_does():
    first, again, changed = digests(0), digests(0), digests(1)
    assert first == again
    assert [name for name in HOLDERS if first[name] == changed[name]] == []


def test_another_process_gives_the_same():
    show = f"import gc, runpy; gc.disable(); print(runpy.run_path({__file__!r})['digests'](0)); gc.freeze()"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    shown = subprocess.run(
        [sys.executable, "-c", show], capture_output=True, text=True, check=True, env=environment
    )
    assert ast.literal_eval(shown.stdout) == runpy.run_path(__file__)["digests"](0)


def test_a_module_that_is_imported_during_a_call_counts(tmp_path, monkeypatch):
    def function():
        import users_solver

        return users_solver

    monkeypatch.syspath_prepend(tmp_path)
    found = set()
    for text in ("STEP = 1", "STEP = 2"):
        (tmp_path / "users_solver.py").write_text(text)
        found.add(fingerprint(function))
    assert len(found) == 2


def test_what_cannot_be_read_is_named():
    with (
        closing(sqlite3.connect(":memory:")) as database,
        pytest.raises(Unrecognisable, match="database holds a Connection"),
    ):
        fingerprint(lambda: database)
