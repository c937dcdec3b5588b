"""Saving a run, and going on from there.

A checkpoint is one safetensors file. Its metadata holds a JSON tree of the run, whose leaves name the arrays.
"""

import hashlib
import json
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.engine.duplicates import CacheEntries
from pdd_nn.engine.reevaluation import ReevaluationState
from pdd_nn.engine.replay import ReplayRecord, ResumePoint, Snapshot
from pdd_nn.engine.search import Search
from pdd_nn.engine.termination import EarlyStoppingState
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.persist.fingerprint import Unrecognisable, changed_parts, parts_of
from pdd_nn.persist.serialization import decode, encode, stored_as

FORMAT_VERSION = 2
_KEY = "pdd-nn checkpoint"
_TRUST = "If it still gives the same values, say so: trust_checkpoint=True, or --trust-checkpoint."

# The names that the format has for the run loop's records and for the fields of a snapshot.
stored_as(CacheEntries, "Known")
stored_as(EarlyStoppingState, "Mark")
stored_as(ReevaluationState, "Confirmed")
stored_as(ReplayRecord, "Receipt")
_SERIALIZED_FIELDS = {"state": "state", "archive": "archive", "early_stopping": "mark", "n_cached": "n_known"}
_PLAIN_FIELDS = ("n_evals", "rng", "seconds", "history")  # JSON as they are, under "run"


class Checkpointer:
    """Saves one run to one file, and resumes from the file only if it holds the same run."""

    def __init__(self, path: Path, every: float, *, trusted: bool = False) -> None:
        if not every >= 0:
            raise InputError(f"checkpoint_every must be a number of seconds, not {every!r}")
        check_destination(path, overwrite=True, folder=False)
        self._path, self._every, self._trusted = path, every, trusted
        self._stored = _read(path) if path.exists() else None
        self._saved: object = (0, None)
        self._saved_at = time.perf_counter()
        self._parts: dict[str, str] | None = None
        self._volatile: set[str] = set()
        """The parts of the problem that its own calls change, such as a log. They tell nothing about it."""
        self._has_failed = False

    def stored_seed(self) -> int | None:
        return self._stored[0]["settings"]["seed"] if self._stored else None

    def as_begun(self, problem: Problem) -> Problem:
        """The problem as the file's run had it, if an earlier release read it in another way."""
        if not self._stored:
            return problem
        settings = self._stored[0].get("settings", {})
        begun = problem.as_begun({name.removeprefix("problem "): value for name, value in settings.items()})
        if begun is not problem:
            message = (
                f"{self._path} was begun with the module in evaluation mode and its buffers fixed, and "
                "goes on so. A new run trains it in its own mode."
            )
            warnings.warn(message, PddWarning, stacklevel=3)
        return begun

    def restore(self, search: Search) -> None:
        """Move `search` to where the file left off, if there is one."""
        stored, self._stored = self._stored, None
        try:
            self._parts = parts_of(search.problem)
        except Unrecognisable as error:
            doubt = f"{search.problem.name} cannot be told from a changed problem: {error}"
            if stored and not self._trusted:
                raise InputError(f"{self._path} is not resumed, because {doubt}. {_TRUST}") from None
            if not self._trusted:
                warnings.warn(f"{doubt}. Its checkpoint will resume only on trust.", PddWarning, 3)
        # A built-in problem's iteration is not worth the checksums.
        search.replay.is_recording = self._parts != {}
        if stored:
            header, arrays = stored
            try:
                self._check_settings(header["settings"], _settings(search))
                point = _resume_point(header, arrays, search.problem.device)
                self._check_code(header, search, point)
            except (KeyError, TypeError, AttributeError) as error:
                raise InputError(f"{self._path} is damaged ({error!r})") from None
            search.resume(point)
            self._saved = _position(search.resume_point())

    def save_if_due(self, search: Search) -> None:
        if time.perf_counter() - self._saved_at >= self._every:
            self.save(search)

    def save(self, search: Search) -> None:
        """Warns if it cannot: the run and its result are worth more than the file."""
        began = time.perf_counter()
        try:
            point = search.resume_point()
            if _position(point) != self._saved:
                self._write(search, point)
                self._saved, self._has_failed = _position(point), False
        except Exception as error:
            if not self._has_failed:
                self._has_failed = True
                warnings.warn(f"cannot save the checkpoint {self._path}: {error}", PddWarning, stacklevel=3)
        search.exclude_time(began)
        self._saved_at = time.perf_counter()

    def _write(self, search: Search, point: ResumePoint) -> None:
        if self._parts:
            now = parts_of(search.problem, lenient=True)
            self._volatile |= set(changed_parts(self._parts, now))
        arrays: dict[str, Array] = {}
        snapshot = point.snapshot
        plain = {name: getattr(snapshot, name) for name in _PLAIN_FIELDS if snapshot}
        serialized = {key: getattr(snapshot, name) for name, key in _SERIALIZED_FIELDS.items() if snapshot}
        header = {
            "version": FORMAT_VERSION,
            "settings": _settings(search),
            "revisions": search.optimizer.revisions(search.problem),
            "parts": self._parts,
            "working": sorted(self._volatile),
            "run": plain,
            **{key: encode(value, arrays) for key, value in serialized.items()},
            "since": encode([point.cache, point.records, point.seconds], arrays),
        }
        write_atomically(self._path, save(arrays, {_KEY: json.dumps(header, default=repr)}))

    def _check_settings(self, stored: dict[str, Any], settings: dict[str, Any]) -> None:
        # Other settings count only if they are stored, so a parameter of a later release bars no old file.
        for name in dict.fromkeys(
            [
                *stored,
                "problem integer",
                "problem maximize",
                "problem noisy",
                "problem log",
                "problem validation",
                "problem sparse",
                "initial",
                "compile",
            ]
        ):
            old, new = stored.get(name), settings.get(name)
            if old != new and not (name == "max_evals" and settings[name] > old):
                raise InputError(
                    f"{self._path} belongs to another run: its {name} is {old!r}, not {new!r}. "
                    "Give the same settings, or another file."
                )

    def _check_code(self, header: dict[str, Any], search: Search, point: ResumePoint) -> None:
        name, doubt = search.problem.name, None
        self._volatile = set(header.get("working", []))
        if header.get("revisions", {}) != search.optimizer.revisions(search.problem):
            message = (
                f"{self._path} was begun by another revision of {search.optimizer.label()}; this one goes on"
            )
            warnings.warn(message, PddWarning, stacklevel=4)
        if self._trusted or self._parts is None:
            return
        if header["version"] == 1:
            population = point.snapshot.state.population if point.snapshot else None
            if search.problem.has_constraints and population is not None and population.violation is None:
                doubt = f"{name} has gained constraints"
            elif self._parts:
                warnings.warn(
                    f"{self._path} has format 1, so a change in {name} would go unseen", PddWarning, 4
                )
        elif header["parts"] is None:
            doubt = f"{name} could not be recognised then"
        elif changed := [
            part for part in changed_parts(header["parts"], self._parts) if part not in self._volatile
        ]:
            doubt = f"{name} has changed since, in {changed[0]}"
        if doubt:
            raise InputError(f"{self._path} belongs to another problem: {doubt}. Give another file. {_TRUST}")


def stored_settings(path: Path) -> dict[str, Any]:
    """Those of the run in a file; none if there is no such run, which a `Checkpointer` would explain."""
    with suppress(InputError, KeyError):
        return _read(path)[0]["settings"]
    return {}


def _position(point: ResumePoint) -> tuple[int, int | None]:
    """Grows with every evaluation that the file would hold."""
    paid = sum(len(record.done) for record in point.records)
    return paid, point.snapshot.n_evals if point.snapshot else None


def _resume_point(header: dict[str, Any], arrays: dict[str, Array], device: torch.device) -> ResumePoint:
    parts = {
        name: decode(header[key], arrays, device) for name, key in _SERIALIZED_FIELDS.items() if key in header
    }
    snapshot = Snapshot(**parts, **header["run"]) if parts else None
    if header["version"] == 1:
        return ResumePoint(snapshot, None, [], header["run"]["seconds"])
    return ResumePoint(snapshot, *decode(header["since"], arrays, device))


def _settings(search: Search) -> dict[str, Any]:
    problem, initial = search.problem, search.run.initial
    box = torch.from_numpy(problem.given_box).to(problem.dtype).double()
    settings = {
        **{f"problem {name}": value for name, value in problem.identity().items()},
        "optimizer": search.optimizer.label(),
        **{f"parameter {name}": value for name, value in search.optimizer.parameters().items()},
        "box": _digest(box),
        "initial": None if initial is None else _digest(initial),
        "pop_size": search.pop_size,
        "max_evals": search.max_evals,
        "seed": search.seed,
        **({"compile": True} if search.compile else {}),
    }
    return json.loads(json.dumps(settings))


def _digest(values: torch.Tensor) -> str:
    return hashlib.sha256(to_host(values).tobytes()).hexdigest()[:16]


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {})[_KEY])
            arrays = {name: file.get_tensor(name) for name in file.offset_keys()}
        newer = header["version"] > FORMAT_VERSION
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not a pdd-nn checkpoint ({error})") from None
    if newer:
        raise InputError(f"{path} has checkpoint format {header['version']}; upgrade pdd-nn to read it")
    return header, arrays
