"""Runs of formats 1 and 2 whose HV was stored with PlatEMO's shift, and so cannot stand beside today's.

The shift applied on ZDT3, and where a set had negative values and its reference front had none.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.metrics import hypervolume
from pdd_nn.problems import BENCHMARKS, get_problem
from pdd_nn.studies.grid import Cell
from pdd_nn.studies.running.store import RunRecord

_LAST_SHIFTED_FORMAT = 2
_ZDT3_CORNERS, _ZDT3_TOLERANCE = np.array([[0, -0.7734], [0.8518, 1]]), 1e-3  # how those formats knew it
_ROUNDING = 1e-6  # of the box: a float32 objective may fall this far below 0
_OLD_WARNING = "the set has negative values and the reference has none"
_RECOMPUTED = (
    "HV was stored with PlatEMO's shift, and is recomputed from the stored front. "
    "Its history cannot be, so plots of HV by evaluations leave the run out."
)


def with_current_hv(record: RunRecord, cell: Cell, problem: dict[str, Any]) -> RunRecord:
    """The run with today's HV, and a warning for the reports if that is new. `problem` is the manifest's."""
    if record.format > _LAST_SHIFTED_FORMAT or record.metrics.get("hv") is None:
        return record
    F, reference = np.array(record.F, float), _reference(cell, problem)
    signs = np.where(cell.maximize, -1, 1)
    if not _was_shifted(F * signs, reference * signs):
        return record
    return replace(
        record,
        metrics=record.metrics | {"hv": hypervolume(F, reference, maximize=cell.maximize)},
        history={name: values for name, values in record.history.items() if name != "hv"},
        warnings=[*(text for text in record.warnings if not text.startswith(_OLD_WARNING)), _RECOMPUTED],
    )


def _reference(cell: Cell, problem: dict[str, Any]) -> Array:
    """Points with the true front's corners, which are all that HV takes from it."""
    identity = cell.settings["problem"]
    if "corners" in problem:
        return np.array(problem["corners"])
    if identity["name"] in BENCHMARKS and "code" not in identity:
        return as_matrix(get_problem(identity["name"], n_obj=identity["n_obj"]).pareto_front())
    return np.array(problem["front"])  # a rounded sample, until the study's command runs again


def _was_shifted(F: Array, reference: Array) -> bool:
    corners = least, high = np.stack([reference.min(0), reference.max(0)])
    if corners.shape == _ZDT3_CORNERS.shape and np.abs(corners - _ZDT3_CORNERS).max() < _ZDT3_TOLERANCE:
        return True
    return bool((least >= 0).all() and (high > 0).all() and (F.min(0) < -_ROUNDING * high).any())
