"""Named and UCI sets. Every download goes to a server on loopback."""

import hashlib
import json
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import certifi
import numpy as np
import pytest
from scipy.io import savemat
from sklearn.datasets import load_digits

from pdd_nn.data import DATASETS, load_dataset
from pdd_nn.data.sources import named, remote
from pdd_nn.errors import InputError, PddWarning

SONAR = np.column_stack([np.random.default_rng(0).random((208, 60)), np.arange(208) % 2])
CSV = "key,size,zone,kind\n" + "".join(f"{i},{i % 7}.5,{i % 3},{'ab'[i % 2]}\n" for i in range(30))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        self.server.requests.append(path)
        faults = self.server.faults.get(path)
        fault = faults.pop(0) if faults else None
        body = b"<html>down</html>" if fault == "garbage" else self.server.files[path]
        if fault == "stall":
            self.server.finished.wait()
            return
        self.send_response(502 if fault == "502" else 200)
        if fault != "cut unnoticed":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: body.rfind(b"\n", 0, len(body) // 2) + 1] if "cut" in str(fault) else body)

    def log_message(self, *_):
        pass


def describe(server, **changes):
    roles = changes.pop("roles", ["ID", "Feature", "Feature", "Target"])
    types = ["Integer", "Continuous", "Categorical", "Categorical"]
    variables = [
        {"name": name, "role": role, "type": kind}
        for name, role, kind in zip(["key", "size", "zone", "kind"], roles, types, strict=True)
    ]
    data = {"uci_id": 7, "name": "Things", "data_url": f"{server.url}/data.csv", "num_instances": 30}
    data |= {"variables": variables, "additional_info": None, "intro_paper": None} | changes
    server.files["/api"] = json.dumps({"status": 200, "data": data}).encode()


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.requests, server.faults, server.finished = [], {}, threading.Event()
    mat = BytesIO()
    savemat(mat, {"Dataset": {"Connectionist_bench_Sonar": SONAR}})
    server.files = {"/mat": mat.getvalue(), "/data.csv": CSV.encode()}
    describe(server)
    monkeypatch.delenv("PDD_NN_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PDD_NN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PDD_NN_MAT_URL", f"{server.url}/mat")
    monkeypatch.setenv("PDD_NN_UCI_URL", f"{server.url}/api")
    monkeypatch.setattr(named, "MAT_SHA256", hashlib.sha256(mat.getvalue()).hexdigest())
    monkeypatch.setattr(remote, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setattr(remote, "TIMEOUT_SECONDS", 1.0)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


def shape(dataset):
    return (*dataset.features.shape, dataset.labels.nunique())


@pytest.mark.parametrize("name", ["breast-cancer", "wine", "iris", "digits"])
def test_built_in_sets_match_their_summaries(name):
    assert shape(load_dataset(name)) == (DATASETS[name].rows, DATASETS[name].columns, DATASETS[name].classes)


def test_built_in_sets_come_as_stored():
    dataset, (features, labels) = load_dataset("Digits"), load_digits(return_X_y=True)
    np.testing.assert_array_equal(dataset.features, features)
    np.testing.assert_array_equal(dataset.labels, labels)
    assert "alcohol" not in load_dataset("wine", drop=["alcohol"]).features


@pytest.mark.parametrize("name", ["australian", "climate", "german", "sonar"])
def test_the_papers_csv_and_mat_agree(paper_data, name):
    from_csv, from_mat = (load_dataset(name, data_dir=paper_data / part) for part in ("", named.MAT_NAME))
    assert from_csv.features.equals(from_mat.features)
    assert from_csv.labels.equals(from_mat.labels)
    assert shape(from_csv) == (DATASETS[name].rows, DATASETS[name].columns, 2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("brest-cancer", "Did you mean 'breast-cancer'"),
        ("no/such.csv", "no file"),
        ("uci:iris", "as in uci:53"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_dataset(source)


def test_a_folder_without_the_right_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PDD_NN_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"neither sonar\.csv nor Dataset_NN\.mat"):
        load_dataset("sonar")
    (tmp_path / "sonar.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="208 rows of 60 numbers"):
        load_dataset("sonar")


@pytest.mark.parametrize("fault", ["502", "stall", "cut", "garbage"])
def test_the_papers_file_is_retried_checked_and_cached(server, fault):
    server.faults["/mat"] = [fault]
    for _ in range(2):
        np.testing.assert_array_equal(load_dataset("sonar").features, SONAR[:, :-1])
    assert server.requests == ["/mat", "/mat"]


def test_offline_the_message_says_which_file_to_put_where(server, tmp_path):
    server.faults["/mat"] = ["502"] * 3
    path = tmp_path / "cache" / named.MAT_NAME
    with pytest.raises(InputError) as caught:
        load_dataset("sonar")
    assert f"Fetch {server.url}/mat another way and save it as {path}" in str(caught.value)
    path.parent.mkdir()
    path.write_bytes(server.files["/mat"])
    assert len(load_dataset("sonar").labels) == 208
    assert len(server.requests) == 3


@pytest.mark.parametrize("path", ["/api", "/data.csv"])
@pytest.mark.parametrize("fault", ["502", "stall", "cut", "garbage"])
def test_uci_is_retried_and_cached(server, path, fault):
    server.faults[path] = [fault]
    dataset = load_dataset("uci:7")
    assert (dataset.name, dataset.target, len(dataset.labels)) == ("Things (uci:7)", "kind", 30)
    assert dataset.column_types() == {"size": "number", "zone": "category"}
    assert load_dataset("uci:7").features.equals(dataset.features)
    assert server.requests.count(path) == 2
    assert socket.getdefaulttimeout() is None


def test_uci_down(server):
    server.faults["/data.csv"] = ["502"] * 3
    with pytest.raises(InputError, match=r"(?s)could not fetch uci:7: .*502.*7\.json"):
        load_dataset("uci:7")


def test_a_uci_file_that_ends_early_is_not_cached(server):
    server.faults["/data.csv"] = ["cut unnoticed"]
    with pytest.warns(PddWarning, match="of its 30 rows arrived"):
        load_dataset("uci:7")
    assert len(load_dataset("uci:7").labels) == 30


@pytest.mark.parametrize(
    ("roles", "problem"), [(["Feature"] * 4, "no target"), (["ID", "Feature", "Target", "Target"], "several")]
)
def test_uci_without_one_target(server, roles, problem):
    describe(server, roles=roles)
    with pytest.raises(InputError, match=f"has {problem}.*--target.*'kind'"):
        load_dataset("uci:7")
    assert ("zone" in load_dataset("uci:7", target="KIND", drop=["key"]).features) == (problem == "no target")


def test_uci_refusals_are_not_retried(server):
    describe(server, data_url=None)
    with pytest.raises(InputError, match="does not offer uci:7 for import"):
        load_dataset("uci:7")
    server.files["/api"] = b'{"status": 404, "message": "Dataset not found"}'
    with pytest.raises(InputError, match="Dataset not found"):
        load_dataset("uci:7")
    assert len(server.requests) == 2


def test_the_uci_cache_has_a_version(server, tmp_path):
    stored = {"version": 1, "title": "Kept", "roles": {"kind": "Target"}, "categorical": [], "csv": CSV}
    path = tmp_path / "cache" / "uci" / "7.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(stored))
    assert load_dataset("uci:7", drop=["key"]).name == "Kept (uci:7)"
    path.write_text(json.dumps(stored | {"version": 2}))
    with pytest.raises(InputError, match="newer"):
        load_dataset("uci:7")
    path.write_text('{"version": 1, "ti')
    assert load_dataset("uci:7").name == "Things (uci:7)"


def test_uci_cells_arrive_as_written_and_dotted_labels_are_joined(server):
    rows = (
        f"{i},{i % 7}.5,{['007', 'None', '12'][i % 3]},{'ab'[i % 2]}{'.' * (i > 20)}\n" for i in range(30)
    )
    server.files["/data.csv"] = ("key,size,zone,kind\n" + "".join(rows)).encode()
    with pytest.warns(PddWarning, match="without the full stop"):
        dataset = load_dataset("uci:7")
    assert dataset.class_sizes() == {"a": 15, "b": 15}
    assert set(dataset.features["zone"]) == {"007", "None", "12"}


@pytest.mark.skipif(sys.platform != "linux", reason="SSL_CERT_FILE is the system's store on Linux only")
@pytest.mark.parametrize("store", ["certifi", "system", "neither"])
def test_both_uci_requests_trust_either_store(server, tmp_path, monkeypatch, store):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test"
    )
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request.split(), *names], cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    accept = server.get_request

    def accept_securely():
        connection, address = accept()
        return tls.wrap_socket(connection, server_side=True), address

    server.get_request, server.url = accept_securely, server.url.replace("http", "https")
    describe(server)
    monkeypatch.setenv("PDD_NN_UCI_URL", f"{server.url}/api")
    if store == "neither":
        with pytest.raises(InputError, match="CERTIFICATE_VERIFY_FAILED"):
            load_dataset("uci:7")
        return
    if store == "certifi":
        monkeypatch.setattr(certifi, "where", lambda: str(tmp_path / "cert"))
    else:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert len(load_dataset("uci:7").labels) == 30


def test_reading_a_csv_file_imports_nothing_heavy(tables):
    code = (
        "import sys, pdd_nn.data; pdd_nn.data.load_dataset(sys.argv[1]);"
        "print(*{'torch', 'sklearn', 'scipy', 'narwhals', 'openpyxl', 'truststore'} & sys.modules.keys())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tables / "zip-codes.csv"], capture_output=True, check=True
    )
    assert done.stdout.split() == []
