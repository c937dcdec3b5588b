"""A study as a user describes it, in a TOML file, in flags or in Python."""

import codecs
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict

from pdd_nn.core.parameters import parse_assignments
from pdd_nn.errors import InputError, unknown


class StudySettings(TypedDict, total=False):
    """docs/guides/comparing-optimizers.md says what each one means. None stands for the default."""

    problems: Any
    optimizers: Any
    runs: int | None
    first_seed: int | None
    title: str | None
    metric: str | None
    baseline: str | None
    holm: bool | None
    keep_variables: bool | None
    # The rest can also be given for one problem alone.
    pop_size: int | None
    max_evals: int | None
    patience: int | None
    initial: Any
    n_obj: int | Iterable[int] | None
    n_var: int | Iterable[int] | None
    mirror: int | Iterable[int | None] | None
    dtype: Any
    noisy: bool | None
    log: Any
    timeout: float | None
    hidden: int | Iterable[int] | None
    task: str | None
    resplit: bool | None
    target: str | None
    data: str | Path | None


RUN_SETTINGS = ("pop_size", "max_evals", "patience", "initial")
PROBLEM_SETTINGS = (
    *RUN_SETTINGS,
    "n_obj",
    "n_var",
    "mirror",
    "dtype",
    "noisy",
    "log",
    "timeout",
    "hidden",
    "task",
    "resplit",
    "target",
    "data",
)
_TEXTS = ("title", "metric", "baseline", "task", "target", "label")


def merge_settings(file: str | Path | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a study's file, if there is one, with those `given` in their place."""
    if not isinstance(file, str | Path | None):
        raise InputError("the first argument is a TOML file. Name the others: problems=..., optimizers=...")
    return {"title": "study"} | (read_settings(Path(file)) if file else {}) | validate_settings(given)


def validate_settings(
    given: Mapping[str, Any], known: Iterable[str] = tuple(StudySettings.__annotations__)
) -> dict[str, Any]:
    """`given` without its Nones, with keys in any letter case and with "-" for "_" put right."""
    settings: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).strip().lower().replace("-", "_")
        if name not in known and name in StudySettings.__annotations__:
            raise InputError(
                f"{name} is a setting of the whole study. In TOML, put it above any [[problems]]."
            )
        if name not in known:
            raise unknown("setting", key, known)
        if name in settings:
            raise InputError(f"{name} is given twice")
        if value is None:
            continue
        if name in _TEXTS and not isinstance(value, str):
            raise InputError(f"{name} must be text, not {value!r}")
        if name in ("holm", "keep_variables", "resplit", "noisy") and not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        if name == "data" and not isinstance(value, str | Path):
            raise InputError(f"data must be a folder's path, not {value!r}")
        settings[name] = value
    return settings


def as_list(value: Any) -> list[Any]:
    """A list, from a list, from one value, or from text with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]


def problem_entry(given: Any) -> dict[str, Any]:
    """One of `problems` as a name and its own settings: from "zdt1:n_var=100", a mapping or an object."""
    if isinstance(given, str):
        parts = given.strip().split(":")
        first = next((i for i, part in enumerate(parts) if i and "=" in part), len(parts))
        given = {"name": ":".join(parts[:first])} | parse_assignments(parts[first:])
        given |= {name: str(given[name]) for name in _TEXTS if name in given}
    entry = validate_settings(
        given if isinstance(given, Mapping) else {"name": given}, ("name", "label", *PROBLEM_SETTINGS)
    )
    if "name" not in entry:
        raise InputError(f"a problem needs a name, and {given!r} has none")
    return entry | {"name": str(entry["name"])} if isinstance(entry["name"], Path) else entry


def read_settings(path: Path) -> dict[str, Any]:
    """A study file's settings. The paths in it start from the file's own folder."""
    try:
        settings = validate_settings(tomllib.loads(_decoded(path.read_bytes())))
        if "problems" in settings:
            entries = map(problem_entry, as_list(settings["problems"]))
            settings["problems"] = [_resolve_paths(entry, path.parent) for entry in entries]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. A line reads like problems = ["zdt1"].'
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {"title": path.stem} | _resolve_paths(settings, path.parent)


def _decoded(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _resolve_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    moved = {"data": folder / Path(settings["data"]).expanduser()} if "data" in settings else {}
    if isinstance(settings.get("initial"), str):
        moved["initial"] = folder / Path(settings["initial"]).expanduser()
    name = settings.get("name")
    if isinstance(name, str) and "." in name and not name.startswith("~"):
        moved["name"] = folder / name
    return settings | moved
