import json
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest
import torch

from pdd_nn.models.export import exported
from pdd_nn.models.export import torch as torch_export
from pdd_nn.training import export_model
from tests.models import synthetic

CASES = {
    "three hostile labels": synthetic.classifier(synthetic.LABELS),
    "integers, two layers": synthetic.classifier([-1, 1], (5, 3), "relu"),
    "booleans": synthetic.classifier([False, True], activation="elu"),
    "linear": synthetic.classifier([1.0, 2.0, 5.0]).select(max_weights=30),
}
ROWS = synthetic.table(200, seed=2)
ROWS.loc[0, "{größe}"] = "never seen"
ROWS.loc[1, ""] = 1e300

RUN = """
import json, runpy, sys
module, rows = runpy.run_path(sys.argv[1]), json.load(sys.stdin)
print(json.dumps([[module[name](row) for row in rows] for name in ("predict", "predict_proba")]))
"""


def run_python(classifier, rows, tmp_path):
    (tmp_path / "network.py").write_bytes(export_model(classifier, "python"))
    command = [sys.executable, "-I", "-S", "-c", RUN, tmp_path / "network.py"]
    return json.loads(subprocess.run(command, input=json.dumps(rows).encode(), stdout=subprocess.PIPE).stdout)


def run_onnx(model, frame, outputs=("label", "probabilities")):
    session = onnxruntime.InferenceSession(exported(model, "onnx"), providers=["CPUExecutionProvider"])
    columns = json.loads(session.get_modelmeta().custom_metadata_map["columns"])
    assert columns == model.used.columns
    feeds = {
        port.name: (frame[column].fillna("") if "string" in port.type else frame[column]).to_numpy()
        for port, column in zip(session.get_inputs(), columns, strict=True)
    }
    return session.run(outputs, feeds)


def assert_agrees(classifier, labels, probabilities, rows=ROWS):
    expected = classifier.predict(rows).tolist()
    assert [(type(label), label) for label in labels] == [(type(label), label) for label in expected]
    np.testing.assert_allclose(probabilities, classifier.predict_proba(rows), atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_python_agrees_in_a_bare_interpreter(case, tmp_path):
    classifier = CASES[case]
    assert len(set(classifier.predict(ROWS))) > 1
    assert "unused" not in classifier.columns_used_
    rows = ROWS[classifier.columns_used_].to_dict("records")
    assert_agrees(classifier, *run_python(classifier, rows, tmp_path))


def test_python_takes_the_text_of_a_csv_reader(tmp_path):
    classifier = CASES["three hostile labels"]
    rows = ROWS.astype(str).mask(ROWS.isna(), "?").to_dict("records")
    assert_agrees(classifier, *run_python(classifier, rows, tmp_path))


@pytest.mark.parametrize("case", CASES)
def test_onnx_agrees_in_onnxruntime(case):
    labels, probabilities = run_onnx(CASES[case].to_model(), ROWS)
    assert_agrees(CASES[case], labels.tolist(), probabilities)


@pytest.mark.parametrize("classes", [["a", "b"], synthetic.LABELS])
def test_a_network_that_reads_nothing(classes, tmp_path):
    classifier = synthetic.classifier(classes).select(max_weights=3)
    assert classifier.columns_used_ == []
    labels, probabilities = run_onnx(classifier.to_model(), ROWS)
    assert_agrees(classifier, labels.tolist(), probabilities, ROWS[:1])
    assert_agrees(classifier, *run_python(classifier, [{}], tmp_path), ROWS[:1])


def mixed_rows():
    return synthetic.mixed_table(200, seed=2).astype({"gear": str, "℃": float})


def test_onnx_keeps_a_threshold():
    plain = synthetic.random_model(0, ["no", "yes"], (4,))
    model, rows = plain.with_threshold(0.8), mixed_rows()
    assert (model.predict(rows) != plain.predict(rows)).any()
    assert run_onnx(model, rows)[0].tolist() == model.predict(rows).tolist()


@pytest.mark.parametrize("response", synthetic.RESPONSES)
def test_onnx_and_torch_serve_a_regressor(response):
    model, rows = synthetic.random_model(0, response, (4,)), mixed_rows()
    rows.loc[:1, "a b"] = [-1e9, 1e9]
    expected = model.predict(rows)
    np.testing.assert_allclose(run_onnx(model, rows, ["prediction"])[0], expected, atol=1e-3)
    module = model.to_module()(torch.tensor(model.encoder.transform(rows)))
    np.testing.assert_allclose(module.detach(), expected, atol=1e-3)

    constant = replace(model, networks=synthetic.random_model(0, response, (), density=0).networks)
    np.testing.assert_allclose(run_onnx(constant, rows, ["prediction"])[0], constant.predict(rows[:1]))


@pytest.mark.parametrize(
    ("center", "scale", "dtype", "has_float64"),
    [
        (1_700_000_000_123.25, 3.0, torch.float64, False),
        (1_700_000_000_123.25, 3.0, torch.int64, False),
        (0.3, 1e-9, torch.float64, False),
        (2.0**22 + 0.3, 4.0, torch.float32, False),
        (1e200, 1e199, torch.float64, True),
    ],
)
def test_the_module_scales_exactly_without_float64(center, scale, dtype, has_float64):
    identity = SimpleNamespace(
        layers=[(np.ones((1, 1), "f"), np.zeros(1, "f"))], direct=None, activation="tanh"
    )
    module = torch_export.as_module(identity, [0], [center], [scale])
    x = (center + scale * torch.arange(-2.0, 3, dtype=torch.float64)[:, None]).to(dtype)
    np.testing.assert_allclose(module(x)[:, 1:].detach(), (x.double() - center) / scale, atol=1e-5)
    assert any(values.dtype == torch.float64 for values in module.state_dict().values()) == has_float64
