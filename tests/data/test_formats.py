"""Files as people save them give the same table as the clean file, or a message that names the cause."""

import cProfile
import pstats
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdd_nn.data import ReadOptions, limits, load_dataset
from pdd_nn.errors import InputError, PddWarning

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")

EXAMPLE = Path(__file__).parents[2] / "datasets" / "machines.csv"
FRAME = pd.read_csv(EXAMPLE).drop(columns="machine_id").head(60)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def load(tmp_path):
    def save_and_load(content, target=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_dataset(path, target=target, options=ReadOptions(**options))

    return save_and_load


def assert_is_the_frame(dataset, names=FRAME.columns):
    found = pd.concat([dataset.features, dataset.labels], axis=1)
    assert list(found) == list(names)
    for (_, ours), (_, theirs) in zip(found.items(), FRAME.items(), strict=True):
        assert ours.dropna().to_dict() == theirs.dropna().to_dict()


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "sep line": "sep=|\r\n" + FRAME.to_csv(index=False, sep="|"),
    "aligned with spaces": FRAME.to_string(index=False, na_rep="?"),
    "title": "Machines, second quarter\n\n" + CLEAN,
    "padded title": "Report,,,,,,,\nMade:,2024-01-01,,,,,,\n,,,,,,,\n" + CLEAN,
    "title as wide as the table": "a,b,c,d,e,f,g,h\n" + CLEAN,
    "header as a comment": "# " + FRAME.to_csv(index=False, sep=" ", na_rep="nan"),
    "spaces and decimal commas": FRAME.to_csv(index=False, sep=" ", decimal=",", na_rep="?"),
    "comments": "# a note, with commas\n" + CLEAN + "# the end\n",
    "footnote": CLEAN + "\nSource: the plant\n",
    "total": CLEAN + "Total,1,2,3,4,,,ok\n",
    "empty rows": CLEAN.replace("ok\n", "ok\n\n,,,,,,,\n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "question marks": FRAME.to_csv(index=False, na_rep="?"),
    "NA": FRAME.to_csv(index=False, na_rep="NA"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "header repeated": FRAME[:30].to_csv(index=False) + FRAME[30:].to_csv(index=False),
    "pandas index": FRAME.to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_as_the_clean_file(load, form):
    assert_is_the_frame(load(SAVED[form]))
    assert_is_the_frame(load(SAVED[form], target=" STATUS"))


@pytest.mark.parametrize("sep", [",", " ", "\t", ";"])
def test_headerless(load, sep):
    dataset = load(FRAME.to_csv(index=False, header=False, sep=sep, na_rep="?"))
    assert_is_the_frame(dataset, [f"x{index}" for index in range(1, 9)])


@pytest.mark.parametrize(
    ("first", "names"),
    [
        ("0,1,2,3\n", ["0", "1", "2"]),
        ("2019,2020,2021,kind\n", ["2019", "2020", "2021"]),
        ("", ["x1", "x2", "x3"]),
    ],
)
def test_numbers_as_names(load, first, names):
    rows = "".join(f"{i}.5,{i % 7},{i % 3},{'ab'[i % 2]}\n" for i in range(30))
    assert list(load(first + rows).features) == names


def test_a_table_of_words_only(load):
    rows = "".join(f"{'xyz'[i % 3]},{'uv'[i // 15]},{'ab'[i % 2]}\n" for i in range(30))
    assert len(load(rows).labels) == len(load("p,q,r\n" + rows).labels) == 30


def test_parquet(tmp_path):
    FRAME.astype({"site": "category"}).to_parquet(tmp_path / "t.parquet")
    assert_is_the_frame(load_dataset(tmp_path / "t.parquet"))


def test_xlsx_with_a_cover_sheet_a_title_and_a_margin(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (["Machines"], [], FRAME.columns, *FRAME.astype(object).where(FRAME.notna(), None).values):
        sheet.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    assert_is_the_frame(load_dataset(tmp_path / "t.xlsx"))
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        load_dataset(tmp_path / "t.xlsx", options=ReadOptions(sheet="Dat"))


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Köln", "São Paulo", "Orléans"]),
        ("cp1250", ["Łódź", "Wrocław", "Gdańsk"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京のみせ", "おおさか", "名古屋センター"]),
    ],
)
def test_a_code_page_is_found_and_warned_of(load, encoding, words):
    text = "city,y\n" + "".join(f"{words[i % 3]},{i % 2}\n" for i in range(30))
    with pytest.warns(PddWarning, match=f"read as {encoding}"):
        assert set(load(text.encode(encoding)).features["city"]) == set(words)


def test_a_stated_encoding_is_obeyed(load):
    content = "city,y\nPlzeň,0\nBrno,1\n".encode("cp1250")
    assert load(content, encoding="cp1250").features["city"][0] == "Plzeň"
    with pytest.raises(InputError, match="line 2: the text is not utf-8"):
        load(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["−1.5", "(2.5)", "3.5-", "+4", "1E+3", "'7"], [-1.5, -2.5, -3.5, 4, 1000, 7]),
        (["$1.50", "-$2", "50%", "-"], [1.5, -2, 0.5, np.nan]),
    ],
)
def test_spellings_of_numbers(load, cells, numbers):
    dataset = load("x;y\n" + "".join(f"{cell};{i % 2}\n" for i, cell in enumerate(cells)))
    np.testing.assert_array_equal(dataset.features["x"], numbers)


def test_an_ambiguous_number_needs_the_user_or_another_cell(load):
    with pytest.raises(InputError, match=r"column 'x', row 2: '1\.234' could .*--decimal"):
        load("x;y\n1.234;a\n2.500;b\n")
    assert load("x;y\n1.234;a\n2.500;b\n", decimal=".").features["x"][0] == 1.234
    assert load("x;z;y\n1.234;0,5;a\n2.500;1;b\n").features["x"][0] == 1234


def with_cell(line, column, text):
    rows = [row.split(",") for row in CLEAN.splitlines()]
    rows[line - 1][column] = text
    return "\n".join(map(",".join, rows))


FAULTS = [
    (with_cell(7, 2, "warm"), "column 'temperature', row 7: 'warm' is not a number"),
    ("Title\n\n" + with_cell(7, 2, "-inf"), "column 'temperature', row 9: '-inf' is infinite"),
    (with_cell(7, 2, "1e999"), "row 7: '1e999' is infinite"),
    (with_cell(7, 2, '"1,5"'), "row 7: '1,5' has another decimal mark"),
    (with_cell(7, 2, "1,5"), "line 7: 9 cells, where line 1 has 8"),
    (with_cell(7, 0, '"Leeds'), "line 7: a quote is never closed"),
    (with_cell(1, 2, "site"), "columns 1 and 3 are both called 'site'"),
    (CLEAN[:-12], "line 61: 6 cells"),
    (CLEAN.encode() + b"K\xf6ln,1,1,1,1,mineral,day,ok\n", "line 62: the file mixes UTF-8"),
    ("oops,0.9,-0.2,0\n" + "1.5,2,3,1\n2.5,1,4,0\n" * 9, "column 'x1', row 1: 'oops' is not a number"),
    ("a,#DIV/0!,u\n" + "a,1.5,u\nb,2.5,v\n" * 9, "column 'x2', row 1: '#DIV/0!' is not a number"),
    ("", "is empty"),
    ("a,b\n", "no rows below its header"),
    (b"PK\x03\x04 and no more", "not a readable xlsx"),
    (b"PAR1\0\0 cut off", "not a readable Parquet"),
    (b"\xd0\xcf\x11\xe0", "old or password-protected Excel"),
    ('[{"a": 1}]', "is JSON"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_are_named(load, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content)


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_limits(load, monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 5)
    with pytest.raises(InputError, match=f"{limit.lower()}, and the limit is 5"):
        load(CLEAN)


PIECES = [*',,,;\t "\n\n\n.-#?%()$e+é', "1", "2.5", "1,000", "a", "b", "inf", "NA", "\r", "٣"]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_text_gives_a_dataset_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, encoding="utf-8")
    try:
        dataset = load_dataset(path)
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert len(dataset.features) == len(dataset.labels) > 1


@pytest.mark.parametrize("saved", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "?"}])
def test_a_wide_table_needs_few_calls_for_each_column(load, saved):
    """Counts calls, since a clock would make the test depend on the machine."""
    calls = []
    for width in (250, 500):
        values = np.random.default_rng(0).normal(size=(24, width)).round(2)
        values[20, ::3] = np.nan
        frame, profile = (
            pd.DataFrame(values).add_prefix("g").assign(label=["a", "b"] * 12),
            cProfile.Profile(),
        )
        dataset = profile.runcall(load, frame.to_csv(index=False, **saved), "label")
        np.testing.assert_array_equal(dataset.features, values)
        calls.append(pstats.Stats(profile).total_calls)
    assert (calls[1] - calls[0]) / 250 < 500
