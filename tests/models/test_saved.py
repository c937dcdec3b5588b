import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdd_nn.errors import InputError
from pdd_nn.models import saved
from pdd_nn.training import SparseNetClassifier, load_model, save_model
from tests.models import synthetic

SAMPLE = Path(__file__).parent / "saved-v1"
ROWS = synthetic.table(40, seed=2)


@pytest.mark.parametrize("classes", [synthetic.LABELS, [-1, 1], [False, True]])
def test_the_whole_front_comes_back(classes, tmp_path):
    original = synthetic.classifier(classes, (5, 3))
    save_model(original, tmp_path)
    loaded = load_model(str(tmp_path))
    pd.testing.assert_frame_equal(loaded.front_, original.front_)
    assert (loaded.chosen_, loaded.get_params()) == (original.chosen_, original.get_params())
    for size in original.front_.n_weights:
        ours, theirs = loaded.select(max_weights=size), original.select(max_weights=size)
        np.testing.assert_array_equal(ours.predict_proba(ROWS), theirs.predict_proba(ROWS))
        assert repr(ours.predict(ROWS).tolist()) == repr(theirs.predict(ROWS).tolist())


def test_a_classifier_fitted_on_arrays(tmp_path):
    X = np.random.default_rng(0).normal(size=(80, 3))
    fitted = SparseNetClassifier(max_evals=200, random_state=np.random.RandomState(0)).fit(X, X[:, 0] > 0)
    save_model(fitted, tmp_path)
    loaded = load_model(tmp_path)
    np.testing.assert_array_equal(loaded.predict_proba(X), fitted.predict_proba(X))
    assert loaded.random_state == loaded.seed_ == fitted.seed_


def test_a_model_of_version_1_still_loads():
    expected = json.loads((SAMPLE / "expected.json").read_text())
    probabilities = load_model(SAMPLE).predict_proba(pd.DataFrame(expected["rows"]))
    np.testing.assert_allclose(probabilities, expected["probabilities"], atol=1e-6)


@pytest.mark.parametrize("kind", ["classifier", "regressor"])
def test_a_model_of_version_2_still_loads(kind):
    folder = SAMPLE.with_name("saved-v2") / kind
    expected = json.loads((folder / "expected.json").read_text())
    predicted = saved.read_model(folder).predict(expected["rows"]).tolist()
    assert predicted == pytest.approx(expected["predictions"])


@pytest.mark.parametrize("kind", ["classifier", "regressor"])
def test_a_model_of_version_3_still_loads(kind):
    """It reads dates, units and missing values."""
    folder = SAMPLE.with_name("saved-v3") / kind
    expected, model = json.loads((folder / "expected.json").read_text()), load_model(folder)
    rows = pd.DataFrame(expected["rows"])
    assert model.predict(rows).tolist() == pytest.approx(expected["predictions"])
    assert model.feature_importances_.tolist() == pytest.approx(expected["importances"])
    if kind == "regressor":
        assert model.predict_interval(rows, 0.8).ravel().tolist() == pytest.approx(expected["intervals"])


def test_overwriting_is_asked_for_and_safe(tmp_path, monkeypatch):
    first, second = synthetic.classifier([0, 1]), synthetic.classifier(["a", "b", "c"])
    save_model(first, tmp_path)
    with pytest.raises(InputError, match="already exists"):
        save_model(second, tmp_path)

    def fail_on_the_index(path, content, write=saved.write_atomically):
        if path.name == saved.INDEX:
            raise OSError("disk full")
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(saved, "write_atomically", fail_on_the_index)
        save_model(second, tmp_path, overwrite=True)
    assert load_model(tmp_path).classes_.tolist() == [0, 1]
    save_model(second, tmp_path, overwrite=True)
    assert load_model(tmp_path).classes_.tolist() == ["a", "b", "c"]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": saved.VERSION + 1}, "from a newer pdd-nn"),
        ({"format": "other"}, "damaged"),
        ({"chosen": 3}, "damaged"),
        ({"classes": [1, 2, 3]}, "damaged"),
        ({"inputs": []}, "damaged"),
        ({"classes": None}, "damaged"),
        ({"classes": ["only"]}, "damaged"),
        ({"threshold": 7}, "damaged"),
        ({"response": {"center": 0, "scale": 1, "low": 0, "high": 1}}, "damaged"),
        ({"classes": None, "response": {"center": "a", "scale": 1, "low": 0, "high": 1}}, "damaged"),
        ({"classes": None, "response": {"center": 0, "scale": 1, "low": 2, "high": 1}}, "damaged"),
        ({"networks": [{"layers": 9, "activation": "tanh"}]}, "damaged"),
    ],
)
def test_a_changed_index_is_refused(change, message, tmp_path):
    save_model(synthetic.classifier([0, 1]), tmp_path)
    index = tmp_path / saved.INDEX
    index.write_text(json.dumps(json.loads(index.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path)


@pytest.mark.parametrize("pattern", ["*.json", "*.safetensors"])
def test_a_cut_off_file_is_refused(pattern, tmp_path):
    save_model(synthetic.classifier([0, 1]), tmp_path)
    (path,) = tmp_path.glob(pattern)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path)
