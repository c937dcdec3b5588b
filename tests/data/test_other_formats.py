"""ARFF, KEEL, LIBSVM, JSON lines, Parquet, Arrow, archives, and text as R and Weka write it."""

import bz2
import gzip
import lzma
import re
import zipfile
from functools import partial
from io import BytesIO

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather, parquet
from scipy.io import arff
from sklearn.datasets import dump_svmlight_file

from pdd_nn.data import limits, load_dataset, load_test_set
from pdd_nn.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")

CSV = "size,kind\n" + "".join(f"{i % 7}.5,{'ab'[i % 2]}\n" for i in range(30))
HEADER = (
    "@relation r\n@attribute size numeric\n@attribute 'the kind' {a,'b, c'}\n@attribute class {0,1}\n@data\n"
)


def zipped(members):
    content = BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "features", "target"),
    [
        ("table.zip", ["width", "depth"], "grade"),
        ("table.csv.gz", ["width", "depth"], "grade"),
        ("table.xls", ["width", "depth"], "grade"),
        ("table.jsonl", ["width", "depth"], "grade"),
        ("pandas-index.parquet", ["width", "depth"], "grade"),
        ("r-write-table.txt", ["width", "depth"], "grade"),
        ("two-sections.csv", ["width", "depth"], "grade"),
        ("dotted-labels.csv", ["width", "depth"], "grade"),
        ("tab-in-quoted-name.csv", ["width", "day shift", "depth"], "grade"),
        ("commented.arff", ["width", "maker", "depth"], "grade"),
        ("keel.dat", ["Width", "Depth"], "Grade"),
        ("single-quotes.csv", ["x1", "x2"], "x3"),
    ],
)
def test_the_same_parts_in_each_format(tables, name, features, target):
    dataset, parts = load_dataset(tables / name), pd.read_csv(tables / "table.csv.gz")
    assert (list(dataset.features), dataset.target) == (features, target)
    width = dataset.features["x2" if target == "x3" else features[0]]
    found, known = (
        set(zip(*pair, strict=True)) for pair in ((width, dataset.labels), (parts.width, parts.grade))
    )
    assert found <= known
    assert len(width) == (70 if name in ("commented.arff", "pandas-index.parquet") else 72)


def test_arff_agrees_with_scipy(tables):
    dataset, theirs = (
        load_dataset(tables / "coded-arff.arff"),
        pd.DataFrame(arff.loadarff(tables / "coded-arff.arff")[0]),
    )
    assert [name for name, kind in dataset.column_types().items() if kind == "category"] == ["maker"]
    for name, cells in dataset.features.assign(grade=dataset.labels).items():
        assert cells.tolist() == [cell.decode() if isinstance(cell, bytes) else cell for cell in theirs[name]]


@pytest.mark.parametrize(
    "rows",
    [
        "0,a,0\n2.5,'b, c',1\n?,a,1\n",
        '0, "a", 0 % a note\n% another\n\n2.5 , "b, c" , 1,\n<null>,a,1\n',
        "0\ta\t0\n2.5\t'b, c'\t1\n?\ta\t1\n",
        "{}\n{0 2.5, 1 'b, c', 2 1}\n{0 ?,2 1}\n",
    ],
)
def test_arff_rows_dense_and_sparse(read, rows):
    dataset, _ = read("% a long description\n" * 300 + HEADER + rows)
    np.testing.assert_array_equal(dataset.features["size"], [0, 2.5, np.nan])
    assert (dataset.features["the kind"].tolist(), dataset.labels.tolist()) == (["a", "b, c", "a"], [0, 1, 1])


@pytest.mark.parametrize(
    ("declared", "rows", "cells"),
    [
        ("{no,yes}", "1,no%checked\n2,yes % too\n", ["no", "yes"]),
        ("{no yes}", "{0 1}\n{0 2 1 yes}\n", ["no", "yes"]),
        ("{ no\tyes }% or {maybe}", "{0 1}%a note\n2 yes\n", ["no", "yes"]),
        ("{no, % the first }\n yes}", "{0 1}\n2,yes\n", ["no", "yes"]),
        ("{'5 % off' 'it\\'s'}", "{0 1}\n2,'it\\'s'%'\n", ["5 % off", "it's"]),
        ("{10%,20%}", "{0 1}\n2,20% % a note\n", ["10%", "20%"]),
        ("{very low, high}", "1, very low\n2, high\n", ["very low", "high"]),
        ("string%free text", '1,"a%b"\n2,c%d\n', ["a%b", "c"]),
    ],
)
def test_arff_comments_quotes_and_lists(read, declared, rows, cells):
    dataset, _ = read(f"@relation r\n@attribute x real%cm\n@attribute c {declared}\n@data%rows\n{rows}")
    assert (dataset.features["x"].tolist(), dataset.labels.tolist()) == ([1, 2], cells)


def test_keel_names_its_target_and_types(read):
    header = "@relation r\n@attribute y real[0,9]\n@attribute zone{1,\n2}\n@attribute n integer [0, 99]\n"
    rows = "".join(f"{i}.25, {i % 2 + 1}, {i % 3:02}\n" for i in range(30))
    dataset, warned = read(f"{header}@inputs zone, n\n@output y\n@data\n{rows}")
    assert (dataset.target, dataset.task, dataset.target_guessed, warned) == ("y", "regress", False, "")
    assert dataset.column_types() == {"zone": "category", "n": "number"}


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_as_scikit_learn_writes_it(tmp_path, zero_based):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 5)) * (rng.random((30, 5)) < 0.4), rng.choice([-1, 1], 30)
    dump_svmlight_file(
        x, y, str(tmp_path / "t"), zero_based=zero_based, comment="made up", query_id=np.arange(30) // 3
    )
    dataset = load_dataset(tmp_path / "t", group="qid")
    np.testing.assert_allclose(dataset.features, x)
    assert (dataset.labels.tolist(), dataset.groups.nunique()) == (y.tolist(), 10)
    (tmp_path / "test").write_text("+1 2:7\n")  # it stops short of the last column
    test = load_test_set(tmp_path / "test", dataset)
    assert (test.features["x2"][0], test.features.to_numpy().sum(), test.labels[0]) == (7, 7, 1)


@pytest.mark.parametrize("trained", [0, 1])
@pytest.mark.parametrize("tested", [0, 1])
def test_libsvm_files_of_different_bases_draw_a_warning(tmp_path, recwarn, trained, tested):
    x, y = np.random.default_rng(0).normal(size=(30, 3)), [0, 1] * 15
    for name, base in (("train", trained), ("test", tested)):
        dump_svmlight_file(x, y, str(tmp_path / name), zero_based=not base)
    load_test_set(tmp_path / "test", load_dataset(tmp_path / "train"))
    advice = [str(warning.message).rpartition(": ")[2] for warning in recwarn]
    assert advice == [f"write it with indices from {trained}."] * (trained != tested)


def test_libsvm_with_signed_labels(tables):
    dataset = load_dataset(tables / "libsvm-dense.txt")
    assert (dataset.features.iloc[1].tolist(), set(dataset.labels)) == ([21.19, 4.9, 3], {-1, 1})


def test_json_lines_with_missing_values_booleans_and_nesting(read):
    dataset, warned = read(
        '{"a": 1.234, "label": true, "tags": [1]}\n\n{"b": "x", "a": null, "label": false}\n'
        '{"a": 2, "label": true}'
    )
    np.testing.assert_array_equal(dataset.features["a"], [1.234, np.nan, 2])
    assert dataset.features["b"].isna().tolist() == [True, False, True]
    assert dataset.labels.tolist() == ["True", "False", "True"]
    assert "left out 'tags'" in warned


@pytest.mark.parametrize("form", ["// exported today\n{}", "{}# the end\n", "```jsonl\n{}```\n"])
def test_json_lines_among_comments(read, form):
    rows = pd.read_csv(BytesIO(CSV.encode())).to_json(orient="records", lines=True)
    assert read(form.format(rows))[0].features.equals(read(CSV)[0].features)


def as_stream(table, sink):
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=7)


WRITERS = {
    "parquet": parquet.write_table,
    "feather": feather.write_feather,
    "feather in batches": partial(feather.write_feather, compression="zstd", chunksize=7),
    "arrow stream": as_stream,
}


def stored(frame, write):
    write(pa.Table.from_pandas(frame), content := BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_columnar_files_keep_declared_categories_and_set_their_index_aside(read, monkeypatch, write):
    size = [None, *np.arange(29) / 8]
    frame = pd.DataFrame({"zone": pd.Categorical([1, 2, 3] * 10), "size": size, "kind": ["a", "b"] * 15})
    content = stored(frame.set_index(pd.Index([0, 0, 1] * 10, name="label")), write)
    dataset, _ = read(content)
    assert (dataset.target, dataset.left_out) == ("kind", {"label": "a stored index"})
    assert dataset.features["zone"].tolist() == ["1", "2", "3"] * 10
    np.testing.assert_array_equal(dataset.features["size"], frame["size"])
    with pytest.raises(InputError, match=r"not a readable (Arrow|Parquet) file"):
        read(content[:-50])
    monkeypatch.setattr(limits, "MAX_ROWS", 29)
    with pytest.raises(InputError, match="30 rows, and the limit is 29"):
        read(content)


@pytest.mark.parametrize("level", ["oldest", "newest"])
def test_arrow_as_polars_writes_it(read, level):
    frame = pl.read_csv(CSV.encode()).with_columns(zone=pl.col("kind").reverse().cast(pl.Categorical))
    content = frame.write_ipc(None, compat_level=getattr(pl.CompatLevel, level)()).getvalue()
    dataset, _ = read(content, target="kind")
    assert dataset.features.assign(kind=dataset.labels).to_dict("list") == frame.to_dict(as_series=False)


def test_a_header_that_leaves_the_label_unnamed(tables, read):
    dataset, warned = read(tables / "unnamed-label-first.data", target="unnamed 1")
    assert (list(dataset.features), set(dataset.labels)) == (["WIDTH", "DEPTH", "MAKER"], {"good", "bad"})
    assert "a cell short" in warned


def test_single_quotes_hold_delimiters_but_apostrophes_do_not(read):
    assert read("'the town',label\n'Bath, UK',0\n'Ely',1\n")[0].features["the town"][0] == "Bath, UK"
    assert read("town,label\n's-Hertogenbosch,0\nSt John's,1\n")[0].features["town"][0] == "'s-Hertogenbosch"


def test_a_padded_title_above_a_repeated_header(read):
    section = "a,b,label\n1,2,x\n3,4,y\n"
    dataset, _ = read(f"North,,\n{section},,\nSouth,,\n{section}")
    assert (dataset.features["a"].tolist(), dataset.unlabelled_rows) == ([1, 3, 1, 3], 0)


PACKED = {
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip in zip": zipped({"inner.zip": zipped({"t.csv.gz": gzip.compress(CSV.encode())})}),
    "as UCI packs": zipped({"Index": "a b\n1 2\n", "t.names": CSV, "t.data": CSV, "__MACOSX/._t.data": "\0"}),
    "with prose": zipped(
        {"d/t.txt": CSV, "d/notes.txt": "Made up.\nBy hand, at a desk.\nNo more to say here.\n"}
    ),
}


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_packed_tables(read, content):
    assert read(content)[0].features.equals(read(CSV)[0].features)


def test_choosing_in_an_archive(tmp_path, read):
    path = tmp_path / "two.zip"
    path.write_bytes(zipped({"red.csv": CSV, "more/white.csv": CSV + "9,a\n"}))
    with pytest.raises(
        InputError, match=r"several tables: 'red.csv', 'more/white.csv'. Name one, as in .*red.csv"
    ):
        load_dataset(path)
    assert len(load_dataset(path / "more" / "white.csv").labels) == 31
    with pytest.raises(InputError, match=r"Did you mean 'red\.csv'"):
        load_dataset(path / "rd.csv")
    dataset, warned = read(zipped({"t.test": CSV + "9,a\n", "t.data": CSV}))
    assert len(dataset.labels) == 30
    assert "t.test, for --test" in warned


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"t.csv": content})])
def test_the_limit_holds_once_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 2000)
    with pytest.raises(InputError, match=r"unpacked, has .* bytes, and the limit is 2,000"):
        read(pack(CSV.encode() * 100))


FAULTS = [
    (HEADER + "1,a\n", "line 6: 2 cells, where the header declares 3"),
    (HEADER + "{7 1}\n", "line 6: index 7 is past the last"),
    (HEADER + "{0 1, a}\n", "line 6: a sparse row must"),
    (HEADER + "1,a,0\nwarm,a,1\n", "column 'size', row 7: 'warm' is not a number"),
    (HEADER + "1,a,0,{2}\n", "weight in braces"),
    (HEADER, "no rows below @data"),
    ("@relation r\n@attribute bag relational\n", "no flat table"),
    ("1 1:2 2:3\n0 1:2\n1 1:x\n", "line 3: expected one label"),
    ("1 1:2 1:3\n", "occurs twice"),
    ("1 1:2 999999999:3\n", "columns, and the limit"),
    ('{"a": 1}\n{"a": \n', "line 2 is not one whole object"),
    (gzip.compress(CSV.encode())[:-12], "damaged or cut off"),
    (zipped({"README": "Nothing"}), "holds no table"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_a_damaged_file_gives_a_dataset_or_a_message(tmp_path_factory, data):
    samples = [
        HEADER + "1,a,0\n{0 2, 2 1}\n",
        "1 1:2 3:4\n0 qid:1 2:1\n",
        '{"a":1,"b":"x"}\n{"a":2,"b":"y"}\n',
    ]
    content = data.draw(st.sampled_from([*map(str.encode, samples), PACKED["as UCI packs"], PACKED["xz"]]))
    start = data.draw(st.integers(0, len(content)))
    piece = data.draw(st.sampled_from([b"", *(bytes([byte]) for byte in b"{}'\",:%@ \n\\9")]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content[:start] + piece + content[start + data.draw(st.integers(0, 9)) :])
    try:
        dataset = load_dataset(path)
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert len(dataset.features) == len(dataset.labels) > 1
