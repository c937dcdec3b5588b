"""One run of a study, as a worker does it."""

import platform
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import torch

from pdd_nn.core.tensors import Array, as_matrix, resolve_device, to_host
from pdd_nn.engine.history import Metric
from pdd_nn.metrics import METRICS, hypervolume
from pdd_nn.optimize import minimize
from pdd_nn.problems.interfaces import SupportsColumnNames, SupportsHeldOut
from pdd_nn.runtime.compilation import compiling_cpu_seconds
from pdd_nn.runtime.seeding import seed_globals
from pdd_nn.studies.grid import Cell
from pdd_nn.studies.running.store import RunRecord
from pdd_nn.version import __version__

HISTORY_REFERENCE = 1000
"""The history scores against this many points of the true front, so that it costs next to nothing."""


@dataclass(frozen=True)
class RunRequest:
    """All that a worker needs. Each run unpacks its own problem, so that none sees another's traces."""

    cell: Cell
    seed: int
    problem: bytes
    """The problem's factory, the true front and any known points, pickled; shared by its runs."""
    optimizer: bytes
    device: str
    default_dtype: torch.dtype = torch.float32
    keep_variables: bool = False
    compile: bool = False

    def failure(self, error: str) -> RunRecord:
        return RunRecord(self.cell.settings, self.seed, _versions(self.device), error)


Backend = Callable[[list[RunRequest], Callable[[RunRequest, RunRecord], None]], None]
"""Does the runs in any order, and calls back in this process as each one ends."""


def execute(request: RunRequest, loaded: tuple[Any, Any] | None = None) -> RunRecord:
    """Never raises: a failure comes back as a record too."""
    try:
        return _run(request, *(loaded or _load(request)))
    except (Exception, SystemExit):
        return request.failure(traceback.format_exc())


def execute_if_loadable(request: RunRequest) -> RunRecord | str:
    """`execute`, or else the reason why this process cannot unpickle the request."""
    try:
        loaded = _load(request)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return execute(request, loaded)


def subsample(points: Array, n: int) -> Array:
    """At most `n` of the points, evenly through the list, with both ends."""
    return points[np.linspace(0, len(points) - 1, min(n, len(points))).round().astype(int)]


def _load(request: RunRequest) -> tuple[Any, Any]:
    torch.set_default_dtype(request.default_dtype)
    return cloudpickle.loads(request.problem), cloudpickle.loads(request.optimizer)


def _run(request: RunRequest, instance: tuple[Any, ...], optimizer: Any) -> RunRecord:
    # Nothing here draws from the global generators, but a user's noisy function may.
    seed_globals(request.seed % 2**32, resolve_device(request.device))
    build, reference, initial = instance
    settings, fronts = request.cell.settings, list[Any]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        problem = build(device=request.device, **({"split": request.seed} if settings.get("resplit") else {}))
        names = [] if reference is None else ["hv"] if problem.metric == "hv" else list(METRICS)
        started = _cpu_seconds()
        result = minimize(
            problem,
            optimizer,
            pop_size=settings["pop_size"],
            max_evals=settings["max_evals"],
            seed=request.seed,
            patience=settings.get("patience"),
            initial=initial,
            compile=request.compile,
            track={name: _history_metric(name, reference, problem.maximize) for name in names}
            or {"front": partial(_record_front, fronts)},
        )
        cpu_seconds = _cpu_seconds() - started

    F, held_out = as_matrix(result.F), None
    metrics = {name: METRICS[name](result, reference) if result.feasible else None for name in names}
    if isinstance(problem, SupportsHeldOut):
        held_out = as_matrix(problem.held_out(result.X))
        chosen = F[:, 1].argmin()  # by the search's own error: the held-out rows choose nothing
        metrics |= {"held_out_hv": hypervolume(held_out, reference), "complexity": F[chosen, 0]}
        metrics |= {"train_error": F[chosen, 1], "held_out_error": held_out[chosen, 1]}
    history: dict[str, list[Any]] = {
        name: [row[name] for row in result.history] for name in ("n_evals", "seconds", *names)
    }
    if not names:
        history["fronts"] = [[] if np.isnan(r["front"]) else fronts[int(r["front"])] for r in result.history]
    return RunRecord(
        settings,
        request.seed,
        _versions(str(problem.device)) | ({"kernels": "compiled"} if result.compiled else {}),
        warnings=list(dict.fromkeys(str(warning.message) for warning in caught)),
        n_evals=result.n_evals,
        seconds=result.seconds,
        cpu_seconds=cpu_seconds,
        feasible=result.feasible,
        metrics=metrics,
        F=F.tolist(),
        held_out=None if held_out is None else held_out.tolist(),
        history=history,
        columns=list(map(problem.chosen, result.X)) if isinstance(problem, SupportsColumnNames) else None,
        X=to_host(result.X) if request.keep_variables else None,
    )


def _cpu_seconds() -> float:
    return time.process_time() - compiling_cpu_seconds()


def _history_metric(name: str, reference: Array, maximize: Array) -> Metric:
    sample = reference if name == "hv" else subsample(reference, HISTORY_REFERENCE)
    return partial(METRICS[name], reference=sample, maximize=maximize)


def _record_front(fronts: list[Any], F: Array) -> float:
    """A stand-in for a metric that can be computed only when all runs are in. Returns the front's place."""
    fronts.append(F.tolist())
    return len(fronts) - 1


def _versions(device: str) -> dict[str, str]:
    return {
        "pdd-nn": __version__,
        "python": platform.python_version(),
        "torch": str(torch.__version__),
        "numpy": np.__version__,
        "machine": f"{platform.system()} {platform.machine()}",
        "device": device,
    }
