"""Zip archives, and files compressed with gzip, bzip2 or xz."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from importlib import import_module
from io import BytesIO
from pathlib import Path, PurePosixPath

from pdd_nn.data.formats.delimited import looks_tabular
from pdd_nn.data.limits import check_size, read_within_limit
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning, unknown

# Published: magic numbers. Each format is read by the standard library's module of that name.
_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ"}
_TRAINING_SUFFIXES, _TEST_SUFFIXES = (".data", ".train", ".tra", ".trn"), (".test", ".tes", ".tst")
_TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".dat", ".arff", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet", ".jsonl"),
    *(".feather", ".arrow", ".arrows", ".ipc"),
    *(".ndjson", ".libsvm", ".svm", ".zip", ".gz", ".bz2", ".xz", ".z", *_TRAINING_SUFFIXES, *_TEST_SUFFIXES),
}
_NO_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]*$|~\$|index$|(read_?me|licen[cs]e)[^/]*$)|[-._](names?|info|doc|md)(\.txt)?$",
    re.I,
)
# Limit: how much of a member is read to tell whether it is a table.
_SNIFF_BYTES = 1 << 16


def is_compressed(content: bytes) -> bool:
    return any(re.match(start, content) for start in _COMPRESSIONS.values())


def decompressed(content: bytes, source: str) -> bytes:
    module = next(name for name, start in _COMPRESSIONS.items() if re.match(start, content))
    try:
        with import_module(module).open(BytesIO(content)) as stream:
            content = read_within_limit(stream, f"{source}, unpacked,")
    except InputError:
        raise
    except Exception as error:  # each module has errors of its own
        raise InputError(f"{source} is damaged or cut off, and cannot be unpacked: {error}") from error
    if content[257:262] == b"ustar":
        raise InputError(f"{source} is a tar archive. Unpack it, and name the table in it.")
    return content


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def from_zip(content: bytes, path: Path, inside: Sequence[str]) -> tuple[bytes, str, Sequence[str]]:
    """The member that `inside` begins with, or the only table: its bytes, its name, and the path left."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            members = {
                PurePosixPath(member.filename.replace("\\", "/").lstrip("/")).as_posix(): member
                for member in archive.infolist()
                if not member.is_dir()
            }
            if any(member.flag_bits & 1 for member in members.values()):
                raise InputError(f"{path.name} is protected by a password. Unpack it first.")
            name = _named(members, inside) if inside else _only_table(archive, members, path)
            unpacked = f"{path.name}/{name}, unpacked,"
            check_size(unpacked, size=members[name].file_size)
            with archive.open(members[name]) as stream:
                return read_within_limit(stream, unpacked), name, inside[name.count("/") + 1 :]
    except (InputError, Warning):
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path.name} is not a readable xlsx workbook or zip archive: {error}") from error


def _named(members: dict[str, zipfile.ZipInfo], inside: Sequence[str]) -> str:
    for length in range(1, len(inside) + 1):
        if (name := "/".join(inside[:length])) in members:
            return name
    raise unknown("file in the archive", "/".join(inside), members)


def _only_table(archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], path: Path) -> str:
    tables = [name for name, member in members.items() if member.file_size and not _NO_TABLE.search(name)]
    if len(tables) > 1:
        tables = [name for name in tables if _is_table(archive, members[name])]
    if not tables:
        raise InputError(f"{path.name} holds no table. Its files are: {some(members, 20) or 'none'}.")
    if len(tables) == 1:
        return tables[0]
    first, second, *others = sorted(
        map(PurePosixPath, tables), key=lambda name: name.suffix in _TEST_SUFFIXES
    )
    paired = (
        first.stem == second.stem and first.suffix in _TRAINING_SUFFIXES and second.suffix in _TEST_SUFFIXES
    )
    if others or not paired:
        raise InputError(
            f"{path.name} holds several tables: {some(tables, 40)}. Name one, as in {path / tables[0]}"
        )
    message = f"{path.name}: reading {first}. Its test rows are in {path / second}, for --test or `predict`."
    warnings.warn(message, PddWarning, stacklevel=2)
    return first.as_posix()


def _is_table(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    if PurePosixPath(member.filename).suffix.lower() in _TABLE_SUFFIXES:
        return True
    with archive.open(member) as stream:
        return looks_tabular(stream.read(_SNIFF_BYTES))
