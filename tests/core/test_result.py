import numpy as np
import pytest
import torch

from pdd_nn import InputError, Result

T = np.linspace(0, 1, 101)


def result_of(*columns, **options):
    F = torch.tensor(np.column_stack(columns))
    return Result(F.round(), F, torch.zeros(len(F)), 0, 0, 0, "budget", [], **options)


def test_the_knee_is_the_bend_in_any_units():
    bent = np.interp(T, [0, 0.1, 1], [1, 0.4, 0])
    assert result_of(T, bent).pick() == result_of(1e6 * T - 5, -bent, maximize=(1,)).pick() == 10


@pytest.mark.parametrize("second", [1 - T, 1 - T + 1e-4 * np.sin(40 * T)])
def test_a_flat_front_gives_its_middle(second):
    assert result_of(T, second).pick() == 50


def test_a_concave_front_gives_its_middle_and_follows_the_weights():
    arc = result_of(np.sin(T * np.pi / 2), np.cos(T * np.pi / 2))
    assert [arc.pick(weights) for weights in (None, [1, 0], [0, 5])] == [50, 0, 100]
    assert arc.pick([2, 1]) == pytest.approx(100 * np.arctan(1 / 2) / (np.pi / 2), abs=1)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], "ab"])
def test_bad_weights(weights):
    with pytest.raises(InputError, match="weights must be 2 numbers"):
        result_of(T, -T).pick(weights)


def test_the_frame_has_whole_integers_and_is_a_copy():
    result = result_of([1.25, 2.5], [4.0, 3.0], integer=(1,))
    frame = result.to_frame()
    assert frame.to_dict("list") == {"f1": [1.25, 2.5], "f2": [4, 3], "x1": [1, 2], "x2": [4, 3]}
    assert [dtype.kind for dtype in frame.dtypes] == ["f", "f", "f", "i"]
    frame.iloc[0, 0] = 0
    assert result.F[0, 0] == 1.25
