"""The largest tables that are read. Past them, a refusal is kinder than running out of memory."""

from io import BytesIO
from typing import IO

from pdd_nn.errors import InputError

# All of these are limits.
MAX_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
# A sheet's empty cells take memory too, up to its last filled row and column.
MAX_EMPTY_CELLS = 20_000_000
MAX_CLASSES = 1_000
# Of a column's categories, only this many get an input.
MAX_CATEGORIES = 64

# Limit: the bytes that are read between two checks of the size.
_CHUNK_BYTES = 1 << 24


def check_size(what: str, *, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for amount, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise InputError(
                f"{what} has {amount:,} {unit}, and the limit is {limit:,}. Use fewer rows or columns."
            )


def read_within_limit(stream: IO[bytes], what: str) -> bytes:
    """All of a stream whose length is unknown, or not to be trusted."""
    content = BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > MAX_BYTES:
            raise InputError(
                f"{what} has over {MAX_BYTES:,} bytes, and the limit is {MAX_BYTES:,}. "
                f"Use fewer rows or columns."
            )
    return content.getvalue()
