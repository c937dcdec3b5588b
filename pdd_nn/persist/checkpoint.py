"""Saving a run, and going on from there.

A checkpoint is one safetensors file. Its metadata holds a JSON tree of the run, whose leaves name the arrays.
"""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pdd_nn.core.tensors import Array, to_host
from pdd_nn.engine.replay import Progress, ResumableSearch
from pdd_nn.engine.search import Boundary
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.persist.fingerprint import Unrecognisable, changed_parts, parts_of
from pdd_nn.persist.serialization import decode, encode

FORMAT_VERSION = 2
_KEY = "pdd-nn checkpoint"
_TRUST = "If it still gives the same values, say so: trust_checkpoint=True, or --trust-checkpoint."


class Checkpointer:
    def __init__(self, path: Path, every: float, *, trusted: bool = False) -> None:
        if not every >= 0:
            raise InputError(f"checkpoint_every must be a number of seconds, not {every!r}")
        check_destination(path, overwrite=True, folder=False)
        self._path, self._every, self._trusted = path, every, trusted
        self._stored = _read(path) if path.exists() else None
        self._saved: object = (0, None)
        self._saved_at = time.perf_counter()
        self._parts: dict[str, str] | None = None
        self._working: set[str] = set()
        """The parts of the problem that its own calls change, such as a log. They tell nothing about it."""
        self._has_failed = False

    def stored_seed(self) -> int | None:
        return self._stored[0]["settings"]["seed"] if self._stored else None

    def restore(self, search: ResumableSearch) -> None:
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
        search.keeps_receipts = self._parts != {}  # a built-in problem's iteration is not worth the checksums
        if stored:
            header, arrays = stored
            try:
                self._check_settings(header["settings"], _settings(search))
                progress = _progress(header, arrays, search.problem.device)
                self._check_code(header, search, progress)
            except (KeyError, TypeError, AttributeError) as error:
                raise InputError(f"{self._path} is damaged ({error!r})") from None
            search.resume(progress)
            self._saved = _position(search.progress())

    def save_if_due(self, search: ResumableSearch) -> None:
        if time.perf_counter() - self._saved_at >= self._every:
            self.save(search)

    def save(self, search: ResumableSearch) -> None:
        """Warns if it cannot: the run and its result are worth more than the file."""
        began = time.perf_counter()
        try:
            progress = search.progress()
            if _position(progress) != self._saved:
                self._write(search, progress)
                self._saved, self._has_failed = _position(progress), False
        except Exception as error:
            if not self._has_failed:
                self._has_failed = True
                warnings.warn(f"cannot save the checkpoint {self._path}: {error}", PddWarning, stacklevel=3)
        search.exclude_time(began)
        self._saved_at = time.perf_counter()

    def _write(self, search: ResumableSearch, progress: Progress) -> None:
        if self._parts:
            now = parts_of(search.problem, lenient=True)
            self._working |= set(changed_parts(self._parts, now))
        arrays: dict[str, Array] = {}
        boundary = progress.boundary._asdict() if progress.boundary else {}
        plain = {name: boundary.pop(name) for name in ("n_evals", "rng", "seconds", "history") if boundary}
        header = {
            "version": FORMAT_VERSION,
            "settings": _settings(search),
            "revisions": search.optimizer.revisions(),
            "parts": self._parts,
            "working": sorted(self._working),
            "run": plain,
            **{name: encode(value, arrays) for name, value in boundary.items()},
            "since": encode([progress.known, progress.receipts, progress.seconds], arrays),
        }
        write_atomically(self._path, save(arrays, {_KEY: json.dumps(header, default=repr)}))

    def _check_settings(self, stored: dict[str, Any], settings: dict[str, Any]) -> None:
        # Other settings count only if they are stored, so a parameter of a later release bars no old file.
        for name in dict.fromkeys([*stored, "problem integer", "problem maximize", "initial"]):
            old, new = stored.get(name), settings.get(name)
            if old != new and not (name == "max_evals" and settings[name] > old):
                raise InputError(
                    f"{self._path} belongs to another run: its {name} is {old!r}, not {new!r}. "
                    "Give the same settings, or another file."
                )

    def _check_code(self, header: dict[str, Any], search: ResumableSearch, progress: Progress) -> None:
        name, doubt = search.problem.name, None
        self._working = set(header.get("working", []))
        if header.get("revisions", {}) != search.optimizer.revisions():
            message = (
                f"{self._path} was begun by another revision of {search.optimizer.label()}; this one goes on"
            )
            warnings.warn(message, PddWarning, stacklevel=4)
        if self._trusted or self._parts is None:
            return
        if header["version"] == 1:
            population = progress.boundary.state.population if progress.boundary else None
            if search.problem.has_constraints and population is not None and population.violation is None:
                doubt = f"{name} has gained constraints"
            elif self._parts:
                warnings.warn(
                    f"{self._path} has format 1, so a change in {name} would go unseen", PddWarning, 4
                )
        elif header["parts"] is None:
            doubt = f"{name} could not be recognised then"
        elif changed := [
            part for part in changed_parts(header["parts"], self._parts) if part not in self._working
        ]:
            doubt = f"{name} has changed since, in {changed[0]}"
        if doubt:
            raise InputError(f"{self._path} belongs to another problem: {doubt}. Give another file. {_TRUST}")


def _position(progress: Progress) -> tuple[int, int | None]:
    """Grows with every evaluation that the file would hold."""
    paid = sum(len(receipt.done) for receipt in progress.receipts)
    return paid, progress.boundary.n_evals if progress.boundary else None


def _progress(header: dict[str, Any], arrays: dict[str, Array], device: torch.device) -> Progress:
    parts = {name: decode(header[name], arrays, device) for name in Boundary._fields if name in header}
    boundary = Boundary(**parts, **header["run"]) if parts else None
    if header["version"] == 1:
        return Progress(boundary, None, [], header["run"]["seconds"])
    return Progress(boundary, *decode(header["since"], arrays, device))


def _settings(search: ResumableSearch) -> dict[str, Any]:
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
