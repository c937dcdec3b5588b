"""Reading a file into a Table. The format is detected from its content, not from its name."""

from collections.abc import Collection, Sequence
from itertools import chain, islice
from pathlib import Path

from pdd_nn.data.formats import archives, arff, columnar, delimited, json_lines, libsvm, workbook
from pdd_nn.data.formats.decoding import text_lines
from pdd_nn.data.formats.layout import SAMPLE_ROWS
from pdd_nn.data.limits import check_size, read_within_limit
from pdd_nn.data.table import ReadOptions, Table
from pdd_nn.errors import InputError

# Limit: archives and compressions inside one another.
_MAX_NESTING = 4
# Published: the magic numbers of formats that are refused by name.
_UNSUPPORTED_FORMATS = {
    b"MATLAB ": "a MATLAB file",
    b"%PDF": "a PDF",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b"\x1f\x9d": "packed with Unix's compress",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
}


def read_table(path: Path, options: ReadOptions, expected: Collection[str] = ()) -> Table:
    """`path` may lead into an archive, as in adult.zip/adult.test. `expected` names help to spot a header."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    file = next((parent for parent in path.parents if parent.is_file()), path)
    try:
        check_size(file.name, size=file.stat().st_size)
        with file.open("rb") as stream:
            content = read_within_limit(stream, file.name)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    content, source = _unpacked(content, file, path.relative_to(file).parts)

    if kind := workbook.kind_of(content):
        return workbook.read(content, kind, source, options, expected)
    if kind := columnar.kind_of(content):
        return columnar.read(content, kind, source, options)
    for start, other in _UNSUPPORTED_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{source} is {other}. Save its table as CSV, xlsx or Parquet.")
    return read_text(content, source, options, expected)


def read_text(content: bytes, source: str, options: ReadOptions, expected: Collection[str] = ()) -> Table:
    with text_lines(content, source, options.encoding) as (lines, encoding):
        head = [next(lines, "").removeprefix("\ufeff")]
        head += islice(lines, SAMPLE_ROWS + (options.header or 0))
        while head[-1].lstrip()[:1] in ("%", "") and (line := next(lines, None)):  # ARFF's long comments
            head.append(line)
        rows = content.count(b"\n") - 1
        check_size(source, rows=rows)
        if arff.recognises(head):
            return arff.read(chain(head, lines), source, encoding)
        if options.delimiter is None and json_lines.recognises(head):
            return json_lines.read(chain(head, lines), source, options)
        if options.delimiter is None and libsvm.recognises(head):
            return libsvm.read(chain(head, lines), source, expected)
        return delimited.read(head, lines, rows, source, encoding, options, expected)


def _unpacked(content: bytes, file: Path, inside: Sequence[str]) -> tuple[bytes, str]:
    """The table's own bytes and name. `inside` is the path to it through any zip archives."""
    inner_path = Path()
    for _ in range(_MAX_NESTING + 1):
        source = (file.name / inner_path).as_posix()
        if archives.is_compressed(content):
            content = archives.decompressed(content, source)
        elif archives.is_zip(content) and not workbook.kind_of(content):
            content, member, inside = archives.from_zip(content, file / inner_path, inside)
            inner_path /= member
        elif inside:
            raise InputError(f"{source} is no zip archive, so it holds no {'/'.join(inside)}")
        else:
            return content, source
    raise InputError(f"{file.name} is packed more than {_MAX_NESTING} times over. Unpack it first.")
