"""Detecting a text file's character encoding."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, TextIOWrapper

from pdd_nn.errors import InputError, PddWarning

# Published. UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{number}" for number in (1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
# What other code pages look like when read as Western European: runs of accents, or signs inside words.
_SIGN_IN_WORD = re.compile("[a-z][¡-¬®-³¶-¿×÷][a-z]")
_MOJIBAKE = re.compile(rf"(?<![A-Za-z])[À-ÿ]{{3}}|[^\x00-\x7f]{{4}}|\ufffd|{_SIGN_IN_WORD.pattern}")
# Limit: how much of a file is examined.
_SAMPLE_BYTES = 1 << 16


@contextmanager
def text_lines(content: bytes, source: str, stated: str | None) -> Iterator[tuple[Iterator[str], str]]:
    """The lines, decoded as they are read, and the name of their encoding."""
    encoding = _detect_encoding(content, source, stated)
    try:
        yield TextIOWrapper(BytesIO(content), encoding), encoding
    except UnicodeError:
        raise InputError(
            f"{source}, line {_undecodable_line(content, encoding) or 1}: the text is not {encoding}. "
            f"Name its encoding with --encoding."
        ) from None


def _detect_encoding(content: bytes, source: str, stated: str | None) -> str:
    """The stated encoding, else the one that the bytes show. A code page is uncertain, so it warns."""
    if stated:
        try:
            "".encode(stated)
        except LookupError:
            raise InputError(f"unknown encoding {stated!r}. Try utf-8, utf-16 or cp1252.") from None
        return stated
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE_BYTES]
    if b"\0" in head:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
            return "utf-16-le" if odd > even else "utf-16-be"
        line = head.count(b"\n", 0, head.index(0)) + 1
        raise InputError(
            f"{source}, line {line}: a NUL byte, so this is no text. Save it as CSV, xlsx or Parquet."
        )
    if content.isascii() or _undecodable_line(content, "utf-8") is None:
        return "utf-8"
    return _detect_code_page(content, source)


def _undecodable_line(content: bytes, encoding: str) -> int | None:
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        return content[: error.start].decode(encoding, errors="replace").count("\n") + 1
    return None


def _detect_code_page(content: bytes, source: str) -> str:
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", content)
    assert first
    start = content.rfind(b"\n", 0, first.start()) + 1
    lines = content[start : start + 16 * _SAMPLE_BYTES].splitlines()
    sample = b"\n".join([line for line in lines if not line.isascii()][:200])
    as_utf8 = sample.decode(errors="ignore")
    if sum(not letter.isascii() for letter in as_utf8) > sum(byte > 127 for byte in sample) / 4:
        raise InputError(
            f"{source}, line {_undecodable_line(content, 'utf-8')}: the file mixes UTF-8 with another "
            f"encoding. Save it again as UTF-8, or name its encoding with --encoding."
        )
    # Detectors need more text than a table offers, so the commonest code page has the benefit of the doubt.
    encoding = "cp1252"
    if _MOJIBAKE.search(sample.decode(encoding, errors="replace")):
        words = b" ".join(dict.fromkeys(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", sample)))
        pages = [page for page in _CODE_PAGES if not _SIGN_IN_WORD.search(words.decode(page, "replace"))]
        best = from_bytes(words, cp_isolation=pages).best() if pages else None
        if best is None:
            raise InputError(
                f"{source}, line {_undecodable_line(content, 'utf-8')}: the text is not UTF-8. "
                f"Name its encoding, as in --encoding cp1250."
            )
        encoding = best.encoding
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", sample.decode(encoding, errors="replace"))
    warnings.warn(
        f"{source} is not UTF-8, and was read as {encoding}. "
        f"If {example[0] if example else ''!r} looks wrong, name the encoding with --encoding.",
        PddWarning,
        stacklevel=2,
    )
    return encoding
