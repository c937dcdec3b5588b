"""A study's folder: one JSON file per run, and study.json, which says what the reports cover."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from io import BytesIO
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from pdd_nn.arrays import Array
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.studies.grid import Cell, OptimizerLabel, ProblemLabel

FORMAT = 3
"""Runs of formats 1 and 2 have the same keys, but some hold another HV: see `analysis/legacy_hv.py`."""
_REPORTS = ("summary.csv", "runs.csv", "summary.md", "summary.tex", "report.html", "plots/time.png")
_PLOTS = ("plots/front-*-m*-d*.png", "plots/convergence-*-m*-d*.png")


@dataclass(frozen=True)
class RunRecord:
    """One run. In the file, null stands for a number that is not finite."""

    settings: dict[str, Any]
    seed: int
    versions: dict[str, str] = field(default_factory=dict)
    error: str | None = None
    """The traceback of a run that failed. Such a run is tried again when the study resumes."""
    warnings: list[str] = field(default_factory=list)
    n_evals: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    feasible: bool = False
    metrics: dict[str, float | None] = field(default_factory=dict)
    F: list[list[float]] = field(default_factory=list)
    held_out: list[list[float]] | None = None
    """For a data set: F again, on the held-out rows."""
    history: dict[str, list[Any]] = field(default_factory=dict)
    """n_evals, seconds and each metric; or, where the true front is unknown, the fronts themselves."""
    columns: list[list[str]] | None = None
    """For feature selection: the names of each point's columns. Other runs' files lack the key."""
    X: Array | None = None
    """The variables, on their way to a file of their own. Reports do not read them."""
    format: int = FORMAT
    """That of the file that it was read from."""

    @property
    def reason(self) -> str:
        """The line of `error` that names the exception."""
        lines = (self.error or "").splitlines()
        last_frame = max((i for i, line in enumerate(lines) if line.startswith("  File ")), default=-1)
        return next((line for line in lines[last_frame + 1 :] if not line.startswith(" ")), "")


_STORED = [name for name in RunRecord.__dataclass_fields__ if name not in ("X", "columns")]


@dataclass(frozen=True)
class Manifest:
    title: str
    cells: list[Cell]
    seeds: list[int] | None
    """The seeds to report; None for all that the folder holds."""
    known: list[Cell]
    """`cells`, and those of earlier commands that can be shown beside them."""
    problems: dict[str, dict[str, Any]]
    """By `Cell.problem_key`: the metric that suits the problem, and a sample of its true front to draw.
    From format 3 on, also that front's exact corners: its least and greatest value in each objective."""
    options: dict[str, Any]
    """How to summarise: metric, baseline, holm; or the paper's table."""


class Store:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "study.json"

    def check(self) -> None:
        """Refuse a folder that cannot be written, or whose files a study would overwrite."""
        check_destination(self.folder, overwrite=True, folder=True)
        if not self._manifest.exists() and not self.seeds() and (found := self._reports()):
            raise InputError(f"{self.folder} holds {found[0].name} but no study. Choose another folder.")

    @contextmanager
    def locked(self, *, existing: bool = False) -> Iterator[None]:
        """Commands on one folder take turns. The system frees the lock of one that is killed."""
        if existing and not (self.folder / "runs").is_dir():
            raise InputError(f"{self.folder} holds no runs of a study")
        self.check()
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            warnings.warn(f"another command is working in {self.folder}; waiting for it", PddWarning, 2)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def path(self, cell: Cell, seed: int) -> Path:
        return self.folder / "runs" / f"{cell.stem}-seed{seed}.json"

    def save(self, cell: Cell, record: RunRecord) -> None:
        path, content = self.path(cell, record.seed), {name: getattr(record, name) for name in _STORED}
        variables = path.with_suffix(".npy")
        variables.unlink(missing_ok=True)  # whatever breaks off, no run stands beside another's variables
        _write(path, content | ({} if record.columns is None else {"columns": record.columns}))
        if record.X is not None:
            np.save(matrix := BytesIO(), record.X)
            write_atomically(variables, matrix.getvalue())

    def variables(self, cell: Cell, seed: int) -> Array | None:
        try:
            X = np.load(self.path(cell, seed).with_suffix(".npy"), allow_pickle=False)
        except (OSError, ValueError, EOFError, SyntaxError, TokenError):
            return None
        return X if isinstance(X, np.ndarray) and X.shape[1:] == (cell.row.D,) else None

    def load(self, cell: Cell, seed: int) -> RunRecord | None:
        """The stored run, or None if there is none that can be trusted."""
        path = self.path(cell, seed)
        if not path.exists():
            return None
        content = _read(path)
        if content and content.keys() - {"columns"} == set(_STORED):
            record = RunRecord(**content)
            if (record.settings, record.seed) == (cell.settings, seed):
                return record
        warnings.warn(f"{path} is damaged, so that run counts as not done", PddWarning, 2)
        return None

    def seeds(self) -> dict[str, list[int]]:
        """The seeds that have a file, by `Cell.stem`."""
        found: dict[str, list[int]] = {}
        for path in self.folder.glob("runs/*/*-seed*.json"):
            stem, _, seed = path.stem.rpartition("-seed")
            if seed.isdecimal():
                found.setdefault(f"{path.parent.name}/{stem}", []).append(int(seed))
        return {stem: sorted(seeds) for stem, seeds in found.items()}

    def save_manifest(self, manifest: Manifest) -> None:
        try:
            _write(self._manifest, asdict(manifest))
        except OSError as error:
            raise InputError(f"cannot write {self._manifest}: {error.strerror or error}") from None

    def manifest(self) -> Manifest:
        if (manifest := self.load_manifest()) is None:
            raise InputError(f"{self.folder} holds no study: it has no study.json")
        return manifest

    def load_manifest(self) -> Manifest | None:
        if not self._manifest.exists():
            return None
        content = _read(self._manifest) or {}
        try:
            del content["format"]
            for name in ("cells", "known"):
                content[name] = list(map(_cell, content[name]))
            return Manifest(**content)
        except (KeyError, TypeError):
            raise InputError(
                f"{self._manifest} is damaged, or is not a study's. If this is a study's folder, delete that "
                "file and repeat the study's command: its runs are kept."
            ) from None

    def save_reports(self, files: Mapping[str, str | bytes]) -> None:
        """Write these reports, and remove the others, which would show an earlier state of the study."""
        for name, content in files.items():
            try:
                write_atomically(self.folder / name, content)
            except OSError as error:
                raise InputError(f"cannot write {self.folder / name}: {error.strerror or error}") from None
        for path in set(self._reports()) - {self.folder / name for name in files}:
            path.unlink(missing_ok=True)

    def _reports(self) -> list[Path]:
        return [path for pattern in _REPORTS + _PLOTS for path in self.folder.glob(pattern)]


def _cell(stored: dict[str, Any]) -> Cell:
    return Cell(
        ProblemLabel(*stored["row"]), OptimizerLabel(*stored["column"]), stored["settings"], stored["spec"]
    )


def _write(path: Path, content: dict[str, Any]) -> None:
    strict = json.loads(json.dumps({"format": FORMAT} | content), parse_constant=lambda _: None)
    write_atomically(path, json.dumps(strict, separators=(",", ":")) + "\n")


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not isinstance(content, dict) or not isinstance(version := content.get("format"), int):
        return None
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this pdd-nn reads up to {FORMAT}. Upgrade pdd-nn."
        )
    return content
