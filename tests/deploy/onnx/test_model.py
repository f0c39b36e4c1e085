import onnx
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.deploy.onnx.model import OnnxModel
from support.deployed import metadata, person, with_metadata


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_file(plain_onnx, tmp_path, share):
    content = plain_onnx.read_bytes()
    (tmp_path / "cut.onnx").write_bytes(content[: int(share * len(content))])
    with pytest.raises(EegdlError, match=r"cut\.onnx is truncated"):
        OnnxModel.open(tmp_path / "cut.onnx")


def test_files_that_are_missing_or_foreign(plain_onnx, tmp_path):
    path = tmp_path / "other.onnx"
    with pytest.raises(EegdlError, match="no model file"):
        OnnxModel.open(path)
    path.write_text("<html>Not found</html>")
    with pytest.raises(EegdlError, match="not an ONNX model"):
        OnnxModel.open(path)
    proto = onnx.load(plain_onnx)
    proto.ClearField("metadata_props")
    onnx.save(proto, path)
    with pytest.raises(EegdlError, match="another tool wrote it"):
        OnnxModel.open(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3, "classes": {}}, "format version 3.*Upgrade eegdl"),
        ({"sfreq": "fast"}, r"damaged \(sfreq"),
        ({"margin": 10_000}, "no window"),
        ({"channels": ["C3"]}, "does not fit its metadata"),
        ({"classes": ["a", "b", "c"]}, "does not fit its metadata"),
    ],
)
def test_metadata_that_is_newer_or_wrong(plain_onnx, tmp_path, changes, message):
    with pytest.raises(EegdlError, match=message):
        OnnxModel.open(with_metadata(plain_onnx, tmp_path / "m.onnx", **changes))


@pytest.mark.parametrize(("version", "message"), [(1, "Upgrade onnxruntime"), (3, "Upgrade eegdl")])
def test_a_graph_too_new_for_the_runtime(plain_onnx, tmp_path, version, message):
    path = with_metadata(plain_onnx, tmp_path / "m.onnx", format_version=version)
    proto = onnx.load(path)
    proto.ir_version = 999
    onnx.save(proto, path)
    with pytest.raises(EegdlError, match=message):
        OnnxModel.open(path)


def test_names_in_the_metadata_are_never_imported(plain_onnx, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    data = {**metadata(plain_onnx)["data"], "source": "planted"}
    path = with_metadata(plain_onnx, tmp_path / "m.onnx", model="planted:Net", data=data)
    assert eegdl.predict(path, person(trials=2))["n_labelled"] == 2
