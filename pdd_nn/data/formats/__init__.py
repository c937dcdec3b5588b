"""File formats: from a file's bytes to a `Table` of unparsed cells.

reader.py      `read_table`, which detects the format and calls its module
archives.py    zip, gzip, bzip2 and xz
decoding.py    detection of the character encoding
layout.py      detection of titles, the header and footnotes, for delimited text and spreadsheets
delimited.py   CSV, TSV and space-separated text, with detection of the delimiter
workbook.py    xlsx, xls, xlsb and ods
extents.py     measuring a workbook's sheets before they are loaded
arff.py        ARFF and KEEL
json_lines.py  JSON lines
libsvm.py      LIBSVM
columnar.py    Parquet and Arrow (Feather)
"""

from pdd_nn.data.formats.reader import read_table, read_text

__all__ = ["read_table", "read_text"]
