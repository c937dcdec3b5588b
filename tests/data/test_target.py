"""Inferring the target and the task, the columns with a role, and a separate test file."""

import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import load_test_set
from pdd_nn.errors import InputError, PddWarning

ROWS = 300
RNG = np.random.default_rng(0)


def drawn(values):
    return RNG.choice(list(values), ROWS)


def measured():
    return RNG.normal(size=ROWS).round(4)


def headerless(*columns):
    return pd.DataFrame(dict(enumerate(columns))).to_csv(index=False, header=False)


@pytest.mark.parametrize(
    ("name", "target", "other"),
    [
        ("label-middle.csv", "Passed", "Gate"),
        ("class-is-a-feature.csv", "outcome", "class"),
        ("label-second-continuous-last.data", "x2", "x4"),
    ],
)
def test_an_inferred_target_is_announced(tables, read, name, target, other):
    dataset, warned = read(tables / name)
    assert (dataset.target, dataset.target_guessed, dataset.other_targets[0]) == (target, True, other)
    assert all(word in warned for word in (f"{target!r} was inferred", repr(other), "--target"))
    dataset, warned = read(tables / name, target=target)
    assert not dataset.target_guessed
    assert "inferred" not in warned


LIKE = {
    "Titanic": (
        pd.DataFrame({"survived": drawn([0, 1]), "class": drawn("ABC"), "alone": drawn("tf")}),
        "survived",
    ),
    "bank": (pd.DataFrame({"default": drawn("ny"), "previous outcome": drawn("ny"), "y": drawn("ny")}), "y"),
    "prices": (pd.DataFrame({"town": drawn("abc"), "area": measured(), "rent": measured()}), "rent"),
    "empty last": (pd.DataFrame({"a": measured(), "sort": drawn("ab"), "notes": ""}), "sort"),
    "wine": (
        headerless(drawn([1, 2, 3]), measured(), measured(), drawn(range(1500)), drawn(range(900))),
        "x1",
    ),
    "letter": (headerless(drawn("ABCDEFG"), *(drawn(range(16)) for _ in range(5))), "x1"),
    "votes": (headerless(drawn(["left", "right"]), *(drawn("ny") for _ in range(5))), "x1"),
    "abalone": (headerless(drawn("MFI"), measured(), measured(), RNG.poisson(10, ROWS)), "x4"),
    "sex first": (headerless(drawn("MF"), measured(), measured(), drawn([0, 1])), "x4"),
    "airfoil": (headerless(drawn([200, 800, 5000]), measured(), measured()), "x3"),
    "monks": (headerless(drawn([1, 2]), drawn([0, 1]), [f"data_{i}" for i in range(ROWS)]), "x2"),
}


@pytest.mark.parametrize(("table", "target"), LIKE.values(), ids=LIKE)
def test_tables_shaped_like_well_known_ones(read, table, target):
    assert read(table)[0].target == target


def test_a_first_column_like_the_mushrooms_is_named(read):
    assert read(headerless(drawn("ep"), *(drawn("epxyz") for _ in range(9))))[0].other_targets == ("x1",)


@pytest.mark.parametrize(
    ("labels", "task", "hint"),
    [
        (measured(), "regress", ""),
        ([f"${value:,}.50" for value in RNG.integers(10**6, size=ROWS)], "regress", ""),
        (RNG.integers(1000, size=ROWS), "regress", ""),
        (RNG.poisson(10, ROWS), "regress", "--task classify"),
        (RNG.geometric(0.25, ROWS), "regress", "--task classify"),
        (drawn(range(1, 27)), "classify", "--task regress"),
        (RNG.binomial(6, 0.5, ROWS), "classify", "--task regress"),
        (drawn(range(10)), "classify", ""),
        (drawn([0.5, 1.5]), "classify", ""),
        (drawn(f"{code:03}" for code in range(40)), "classify", "--task regress"),
    ],
)
def test_the_task_follows_the_target(read, labels, task, hint):
    dataset, warned = read(pd.DataFrame({"x": measured(), "y": labels}))
    assert dataset.task == task
    assert (dataset.labels.dtype == np.float64) == (task == "regress")
    assert hint in warned if hint else "--task" not in warned


def test_the_task_can_be_stated(read):
    counts = pd.DataFrame({"x": measured(), "y": RNG.poisson(10, ROWS)})
    assert (
        read(counts, task="classify")[0].labels.dtype
        == read(counts, categorical="y")[0].labels.dtype
        == np.int64
    )
    assert read(counts.assign(y=measured()), task="classify")[0].task == "classify"
    dataset, _ = read(counts.assign(y=["-", *drawn([1, 2])[1:]]), task="regress")
    assert (dataset.labels.dtype, dataset.unlabelled_rows) == (np.float64, 1)
    with pytest.raises(InputError, match=r"row 2: '.' is not a number"):
        read(counts.assign(y=drawn("ab")), task="regress")
    with pytest.raises(InputError, match="Did you mean 'regress'"):
        read(counts, task="regression")


def test_labels_with_full_stops(tables, read):
    dataset, warned = read(tables / "dotted-labels.csv")
    assert set(dataset.labels) == {"good", "bad"}
    assert "'bad.', 'good.' as 'bad', 'good'" in warned


LABELS = np.repeat(RNG.choice(["a", "b"], ROWS // 10), 10)
VISITS = np.repeat(np.arange(ROWS // 10), 10)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("patient_id", VISITS % 4),
        ("subject#", RNG.permutation(VISITS)),
        ("Customer No.", VISITS * 977),
        ("userid", VISITS),
        ("storeId", VISITS),
        ("Subject", [f"S{number % 6}" for number in VISITS]),
        ("compound", [f"M-{number}" for number in VISITS]),
    ],
)
def test_a_repeated_identifier_is_no_input(read, name, cells):
    frame = pd.DataFrame({name: cells, "x": measured(), "label": LABELS})
    dataset, warned = read(frame)
    assert list(dataset.features) == ["x"]
    assert f"--group {name!r}" in warned
    dataset, warned = read(frame, group=name)
    assert (list(dataset.features), warned) == (["x"], "")
    assert dataset.groups.tolist() == list(map(str, cells))


def test_the_identifiers_of_the_samples(tables, read):
    assert read(tables / "numbered-id.csv")[0].left_out == {"Customer Number": "an identifier"}
    assert read(tables / "repeated-subjects.csv")[0].left_out == {"patient_id": "a repeated identifier"}


def test_honest_columns_that_sound_like_identifiers(read):
    columns = {
        "number of customers": RNG.choice(10**5, ROWS, replace=False),
        "Reynolds number": RNG.choice(10**6, ROWS, replace=False),
        "admission_type_id": drawn(range(20)),
        "shop_id": drawn(range(4)),
        "key": drawn(range(12)),
        "subject": drawn(["art", "maths", "law", "music", "history", "physics"]),
        "patient": drawn(["in", "out"]),
        "customer age": VISITS + 20,
        "customer zip code": drawn(["02911", "60455", "48099"]),
        "customer service calls number": drawn(range(9)),
        "acid": drawn(range(200)),
    }
    assert read(pd.DataFrame(columns).assign(label=drawn("ab")))[0].left_out == {}


def with_role(read, role, cells, **options):
    frame = pd.DataFrame({"r": cells, "x": measured()[: len(cells)], "label": (["a", "b"] * 9)[: len(cells)]})
    return read(frame, **{role: "r"}, **options)[0]


@pytest.mark.parametrize(
    "ascending",
    [
        ["9", "10", "100.5"],
        ["2023-12-31", "2024-01-02 08:00", "2024-01-02T09:00:00"],
        ["2024-01-02T10:00+02:00", "2024-01-02T09:00Z", "2024-01-02T05:00-05:00"],
        ["02/01/2024", "13/01/2024", "01/02/2024"],
        ["1/2/24 9:00 AM", "1/2/24 1:00 PM", "1/13/24", "2/1/24"],
        ["02.12.1999", "01.02.2000", "02.02.2000"],
        ["31-Dec-99", "2 January 2024", "Feb 1, 2024"],
        ["20231231", "20240101"],
        ["31122023", "01012024"],
        ["12/2023", "01/2024"],
        ["Dec-23", "Jan-24"],
        ["2023Q4", "2024Q1"],
        ["9:30", "10:15"],
        ["01/01/2024", "01/02/2024"],  # in this order, whichever is the month
    ],
)
def test_times_come_in_order(read, ascending):
    dataset = with_role(read, "time", ascending[::-1])
    assert dataset.times[::-1].is_monotonic_increasing and dataset.times.is_unique
    assert list(dataset.features) == ["x"]


@pytest.mark.parametrize(
    ("role", "cells", "message"),
    [
        ("time", ["01/02/2024", "02/01/2024"], "row 2: '01/02/2024' could be 01 February 2024 or 02 January"),
        ("time", ["13/01/2024", "01/13/2024"], "is neither a number nor a date like the others"),
        ("time", ["2024-01-01", "May"], "row 3: 'May' is neither"),
        ("time", ["2024-01-01", "?"], "row 3 is empty, but every row needs a time"),
        ("group", ["", "a"], "row 2 is empty, but every row needs a group"),
        ("weight", [1, -2], "row 3: a weight cannot be negative"),
        ("weight", [0, 0], "every weight in column 'r' is zero"),
        ("weight", [1, "heavy"], "row 3: 'heavy' is not a number"),
    ],
)
def test_faults_in_a_role(read, role, cells, message):
    with pytest.raises(InputError, match=message):
        with_role(read, role, cells)


def test_weights_and_clashing_roles(read):
    assert with_role(read, "weight", [0, 2.5]).weights.tolist() == [0, 2.5]
    assert "r" in with_role(read, "time", [1, 5], keep="r").features
    with pytest.raises(InputError, match="both the target and the weight"):
        with_role(read, "weight", [1, 2], target="r")
    with pytest.raises(InputError, match="cannot serve twice"):
        with_role(read, "time", [1, 2], group="r")


ADULT = "".join(
    f"{20 + i % 9}, {['State', 'Private', '?'][i % 3]}, 0{i % 4}, {['<=50K', '>50K'][i % 2]}\n"
    for i in range(40)
)


@pytest.mark.parametrize("header", ["", "age, work, code, income\n"])
def test_a_test_file_like_adults(read, tmp_path, header):
    like, _ = read(header + ADULT)
    (tmp_path / "test").write_text("|1x3 Cross validator\n25, Private, 1, >50K.\n?, State, 2, <=50K.\n\n")
    test = load_test_set(tmp_path / "test", like)
    assert test.column_types() == like.column_types()
    assert (test.labels.tolist(), test.features.iloc[0, 0]) == ([">50K", "<=50K"], 25)


def test_a_test_file_in_another_order_with_a_new_class(read, tmp_path):
    like, _ = read("x,w,label\n1,1,1\n2,3,2\n", weight="w")
    (tmp_path / "test").write_text("Label,other,w,X\n2.0,a,4,7\n3,b,5,8\n")
    with pytest.warns(PddWarning, match="classes that training lacks.*'3'"):
        test = load_test_set(tmp_path / "test", like)
    assert (test.features["x"].tolist(), test.labels.tolist(), test.weights.tolist()) == (
        [7, 8],
        [2, 3],
        [4, 5],
    )
    for content, message in [
        ("x\n1\n", "lacks the target"),
        ("label\n1\n", "lacks columns"),
        ("x,label\n1,z\n", "no class"),
    ]:
        (tmp_path / "test").write_text(content)
        with pytest.raises(InputError, match=message):
            load_test_set(tmp_path / "test", like)


COUNTS = np.random.default_rng(0).binomial(60, 0.4, 600)


@pytest.mark.parametrize(
    ("name", "cells", "task", "hint"),
    [
        ("species_count", COUNTS, "regress", "--task classify"),
        ("class size", COUNTS, "regress", "--task classify"),
        ("n_labels", np.arange(600) % 20, "regress", "--task classify"),
        ("minutes", [f"{count:03}" for count in COUNTS], "regress", "--task classify"),
        ("number of children", COUNTS % 4, "classify", "--task regress"),
        ("species", COUNTS, "classify", "--task regress"),
    ],
)
def test_a_count_is_never_taken_for_classes_in_silence(read, name, cells, task, hint):
    dataset, warned = read(pd.DataFrame({"x": np.sin(np.arange(600)), name: cells}), target=name)
    assert dataset.task == task
    assert hint in warned
