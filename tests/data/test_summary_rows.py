import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import load_test_set

RNG = np.random.default_rng(0)
BODY = pd.DataFrame(
    {"shop": RNG.choice(["north", "south"], 40), "area": RNG.uniform(20, 90, 40), "y": RNG.normal(9, 2, 40)}
).round(2)
NUMBERS = BODY[["area", "y"]]


def lines(frame):
    return frame.round(2).to_csv(header=False)


def sums(label):
    return lines(NUMBERS.agg(["sum"]).set_axis([label]))


FEET = {
    "a total of other rows": "Total,1000,77\n",
    "a total in Spanish": sums("Suma:"),
    "a total with more words": sums("Total (all shops)"),
    "sums without a label": sums(""),
    "total and mean": lines(NUMBERS.agg(["sum", "mean"])),
    "pandas' description": lines(NUMBERS.describe()),
    "after an empty row": ",,\n" + lines(NUMBERS.agg(["median", "std"])),
    "above a note": sums("TOTAL") + "Source: our books,,\n",
}


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("foot", FEET.values(), ids=FEET)
def test_summary_rows_are_left_out_and_named(read, tmp_path, foot):
    dataset, warned = read(BODY.to_csv(index=False) + foot)
    assert dataset.features.assign(y=dataset.labels).to_dict("list") == BODY.to_dict("list")
    assert "a summary of the rows above" in warned
    assert load_test_set(tmp_path / "t", dataset).labels.tolist() == BODY["y"].tolist()


def test_a_label_in_a_later_column(read):
    body = BODY[["area", "shop", "y"]].to_csv(index=False)
    dataset, warned = read(f"{body},Average,{BODY['y'].mean():.1f}\n")
    assert len(dataset.labels) == 40
    assert "left out row 42" in warned


@pytest.mark.parametrize(
    "foot",
    [
        "Max,31.5,8.5\n",
        "Total Wine,31.5,8.5\n",
        "north,900,400\n",
        f"\nnorth,{BODY['area'].min()},{BODY['y'].min()}\n",
        "average,30,8\nnorth,31,9\naverage,32,7\n",
    ],
)
def test_rows_of_data_stay(read, foot):
    dataset, warned = read(BODY.to_csv(index=False) + foot)
    assert len(dataset.labels) == 40 + len(foot.strip().splitlines())
    assert "summary" not in warned
