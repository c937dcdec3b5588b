"""Workbooks as different programs write them, and sheets that are too large to load."""

import re
import struct
import zipfile
from datetime import date, datetime
from io import BytesIO

import openpyxl
import pytest
import python_calamine

from pdd_nn.data import ReadOptions
from pdd_nn.data.formats import read_table
from pdd_nn.errors import InputError

ROWS = [("size", "label"), *((i % 7 + 0.5, "ab"[i % 2]) for i in range(30))]
SIZES = [size for size, _ in ROWS[1:]]


def zipped(members):
    content = BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def xlsx(rows=ROWS, rewrite=lambda part: part, **cells):
    """`cells` go to their places, on a second sheet if the place begins with an underscore."""
    book, content = openpyxl.Workbook(), BytesIO()
    notes = book.create_sheet("Notes")
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        (notes if place[0] == "_" else book.active)[place.lstrip("_")] = value
    book.save(content)
    with zipfile.ZipFile(content) as parts:
        return zipped({name: rewrite(parts.read(name).decode()) for name in parts.namelist()})


def ods(more=""):
    def cell(value):
        kind = '"string" office:string-value' if isinstance(value, str) else '"float" office:value'
        return f'<table:table-cell office:value-type={kind}="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    sheet = f'<table:table table:name="S">{rows}{more}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{sheet}</office:document-content>",
        }
    )


def ods_rows(height, width, cell=""):
    blank = f'<table:table-cell table:number-columns-repeated="{width}"/>'
    return f'<table:table-row table:number-rows-repeated="{height}">{blank}{cell}</table:table-row>'


def xlsb(row, column):
    """Just the records of one number, at a place that counts from 0."""
    records = bytes([0, 4]) + struct.pack("<I", row) + bytes([5, 16]) + struct.pack("<IId", column, 0, 1.5)
    return zipped({"xl/workbook.bin": b"", "xl/worksheets/sheet1.bin": records})


WRITTEN = {
    "plain": xlsx(),
    "strict namespaces": xlsx(
        rewrite=lambda part: re.sub(
            r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006", r"purl.oclc.org/ooxml/\1", part
        )
    ),
    "an empty fill": xlsx(rewrite=lambda part: re.sub("<patternFill ?/>", "", part)),
    "a wrong stated size": xlsx(rewrite=lambda part: part.replace('ref="A1:B31"', 'ref="A1"')),
    "cells without places": xlsx(rewrite=lambda part: re.sub(r' r="[A-Z]*\d+"', "", part)),
    "a far cell that is only styled": xlsx(
        rewrite=lambda part: part.replace(
            "</sheetData>", '<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
        )
    ),
    "a far cell on another sheet": xlsx(_A1="see", _XFD1048576="here"),
    "ods": ods(),
    "ods filled up with blanks": ods(ods_rows(1_048_000, 1024)),
}


@pytest.mark.parametrize("content", WRITTEN.values(), ids=WRITTEN)
def test_the_same_table_however_it_is_written(read, content):
    dataset, _ = read(content)
    assert (dataset.features["size"].tolist(), dataset.labels.tolist()) == (SIZES, ["a", "b"] * 15)


ONE = '<table:table-cell office:value-type="float" office:value="1"/>'
FAR = {
    "xlsx": xlsx(CV1000000=1),
    "ods": ods(ods_rows(999_968, 1) + ods_rows(1, 99, ONE)),
    "xlsb": xlsb(999_999, 99),
}


@pytest.mark.parametrize("content", FAR.values(), ids=FAR)
def test_a_far_cell_is_refused_before_the_sheet_is_loaded(read, monkeypatch, content):
    class Unloadable:
        """Opening an ods or an xlsb is not needed, and opening an xlsx loads no sheet."""

        def __init__(self, book):
            self.sheets_metadata = book.sheets_metadata

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        @classmethod
        def from_filelike(cls, stream):
            assert content is FAR["xlsx"]
            return cls(python_calamine.load_workbook(stream))

    monkeypatch.setattr(python_calamine, "CalamineWorkbook", Unloadable)
    with pytest.raises(InputError, match=r"row 1,000,000 and column CV.*Delete the stray cells"):
        read(content, options=ReadOptions(sheet="Sheet"))


def test_rows_keep_the_sheets_numbers_below_a_margin(read):
    rows = [[], [], *([None, None, *row] for row in ROWS)]
    with pytest.raises(InputError, match="column 'size', row 9: 'warm'"):
        read(xlsx(rows, C9="warm"))


def test_error_cells_are_missing_values_and_are_counted(read):
    dataset, warned = read(xlsx(A4="#DIV/0!", A9="#REF!"))
    assert dataset.features["size"].isna().to_numpy().nonzero()[0].tolist() == [2, 7]
    assert "2 cells, the first in row 4, column A" in warned


def test_each_type_of_cell_as_text(tmp_path):
    cells = [3, 1.234, True, date(2024, 1, 31), datetime(2024, 1, 31, 8, 30), "007"]
    (tmp_path / "t").write_bytes(xlsx([list("abcdef"), cells, cells]))
    found = [column[0].as_py() for column in read_table(tmp_path / "t", ReadOptions()).columns.values()]
    assert found == ["3", "1.2340", "True", "2024-01-31", "2024-01-31 08:30:00", "007"]
