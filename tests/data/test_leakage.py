import numpy as np
import pandas as pd
import pytest

ROWS = 300
RNG = np.random.default_rng(0)
PARTS = pd.DataFrame(RNG.gamma(4, 10, (ROWS, 12)).round(2), columns=list("abcdefghijkl"))
NOISE = RNG.normal(size=ROWS)


def with_missing(frame, share=0.15):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("formula", ["a + b", "c - f", "0.2 * a + 3 * d + 7", "a + b + c + d + e + f"])
def test_columns_that_add_up_to_the_target(read, formula, missing):
    dataset, warned = read(with_missing(PARTS, missing).assign(y=PARTS.eval(formula).round(2)))
    terms = ", ".join(repr(name) for name in formula if name.isalpha())
    assert f"a weighted sum of the columns {terms} gives 'y' away" in warned
    assert "--drop" in warned
    assert list(dataset.features) == list(PARTS)


def test_a_sum_with_a_few_wrong_totals_or_read_as_classes(read):
    total = PARTS.a + PARTS.b + 50 * (np.arange(ROWS) < 3)
    assert "columns 'a', 'b' gives" in read(PARTS.assign(y=total))[1]
    votes = (PARTS[["a", "b", "c", "d"]] > 40).astype(int)
    dataset, warned = read(votes.assign(y=votes.a + votes.b + votes.d))
    assert dataset.task == "classify"
    assert "columns 'a', 'b', 'd' gives" in warned


@pytest.mark.parametrize(
    ("leak", "y"),
    [(PARTS.a * 2.54, PARTS.a), (PARTS.a, PARTS.a > 40), ((PARTS.a > 40).map(str), PARTS.a > 40)],
)
def test_missing_cells_hide_no_single_column(read, leak, y):
    frame = with_missing(pd.DataFrame({"leak": leak, "b": PARTS.b}), 0.4).assign(y=y)
    assert "column 'leak' alone gives 'y' away" in read(frame)[1]


@pytest.mark.parametrize("rows", [20, 48, ROWS])
def test_a_good_linear_fit_is_no_leak(read, rows):
    assert "leakage" not in read(PARTS.assign(y=PARTS.a + PARTS.b + NOISE)[:rows])[1]
