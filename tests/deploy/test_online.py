"""Online alignment gives the same decisions everywhere, and from the past alone."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import eegdl
from eegdl.data.recording import Span
from eegdl.data.trials.loading import load_raw
from eegdl.deploy.export import write_onnx
from eegdl.errors import EegdlError
from support.deployed import (
    CHANNELS,
    CLASSES,
    SFREQ,
    metadata,
    onsets,
    person,
    scores,
    untrained,
    with_nan,
)

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"


@pytest.fixture(scope="module")
def run(fit_run):
    return fit_run(
        "model.name=motor_lr", "data.align=online", "data.normalize=none", "data.runs=1-2"
    )


@pytest.fixture(scope="module")
def file(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("online") / "online.onnx"
    eegdl.export(run.path, path, fold=0)
    return path


@pytest.fixture(scope="module")
def network_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("online") / "network.onnx"
    write_onnx(untrained("data.align=online", "data.reference=average"), path)
    return path


@pytest.fixture(scope="module")
def evaluated(run):
    """The cues of subject 1's second run, and what evaluation gave them."""
    table = run.trials().table.iloc[run.fold(0).test]
    own = ((table["subject"] == "1") & (table["run"] == "2")).to_numpy()
    return table["onset"][own].to_numpy(), run.scores(0)["test"][own]


def rows(recording):
    return recording.signal[[recording.channels.index(name) for name in CHANNELS]]


def pushed(model, signal, stride, size=97, **options):
    decoder, starts = eegdl.load(model, stride=stride, **options), range(0, signal.shape[1], size)
    made = [decoder.push(signal[:, i : i + size], last=i == starts[-1]) for i in starts]
    return {"predictions": [row for part in made for row in part]}


def test_predict_gives_what_evaluation_gave(run, file, evaluated):
    for model, options in ((run.path, {"fold": 0}), (file, {})):
        result = eegdl.predict(model, person(1, run=2), **options)
        np.testing.assert_allclose(scores(result), evaluated[1], atol=1e-4)
        assert result["accuracy"] > 0.8
        assert any("up to each decision" in caveat for caveat in result["caveats"])


def test_a_sliding_window_at_a_cue_gives_what_evaluation_gave(file, evaluated):
    recording = person(1, run=2)
    for cue, expected in list(zip(*evaluated, strict=True))[1::6]:
        stride = round(cue * SFREQ) / SFREQ / 4
        for result in (
            eegdl.predict(file, recording, stride=stride),
            eegdl.stream(file, replay=recording, stride=stride),
            pushed(file, rows(recording), stride),
        ):
            at_cue = np.abs(np.subtract(onsets(result), cue)) < 0.5 / SFREQ
            np.testing.assert_allclose(scores(result)[at_cue], [expected], atol=1e-4)


def test_stream_and_predict_agree_over_gaps_bad_spans_and_another_rate(network_file):
    recording = with_nan(person(trials=6, sfreq=100), 1003, 1060)
    recording.signal[:, 3000:3500] = 0
    recording = replace(recording, breaks=(1777,), bad=(Span(22, 23, "moved"),))
    streamed = eegdl.stream(
        network_file, replay=recording, stride=0.5, chunk=33, check_signal=False
    )
    predicted = eegdl.predict(network_file, recording, stride=0.5)
    decided = np.isin(onsets(predicted), onsets(streamed))
    assert decided.sum() == len(onsets(streamed)) > 50
    np.testing.assert_allclose(scores(streamed), scores(predicted)[decided], atol=1e-4)


@pytest.mark.parametrize("model", ["file", "network_file"])
def test_no_later_sample_changes_a_decision_and_earlier_ones_do(model, request):
    path, signal = request.getfixturevalue(model), rows(person(trials=5))
    card, onset = metadata(path), 20.0
    first = round(onset * SFREQ) + card["offset"]
    later, earlier = signal.copy(), signal.copy()
    later[1, first + card["n_times"] :] *= 30
    earlier[1, :first] *= 30
    for decide in (
        lambda x: pushed(path, x, 1.0, check_signal=False),
        lambda x: eegdl.predict(path, x, stride=1.0),
    ):
        intact = decide(signal)
        count = onsets(intact).index(onset) + 1
        np.testing.assert_array_equal(scores(decide(later))[:count], scores(intact)[:count])
        assert (scores(decide(later))[count] != scores(intact)[count]).all()
        assert (scores(decide(earlier))[count - 1] != scores(intact)[count - 1]).all()


def test_reset_forgets_the_person(file):
    decoder, signal = eegdl.load(file, stride=2), rows(person(trials=3))
    first = decoder.push(signal)
    decoder.reset()
    assert decoder.push(signal) == first


def test_the_manuals_snippet_gives_what_evaluation_gave(file, evaluated, monkeypatch):
    section = MANUAL.read_text().partition("### Keeping the state of an online model")[2]
    monkeypatch.chdir(file.parent)
    np.save("signal.npy", rows(person(1, run=2)))
    np.save("cues.npy", np.round(evaluated[0] * SFREQ).astype(int))
    names = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names)
    np.testing.assert_allclose(names["decisions"], evaluated[1], atol=1e-4)


def test_ready_cut_trials_follow_one_another(run, file, capsys):
    raw = np.array(load_raw(run.config.data).signal[:10])
    decoder, card = eegdl.load(file), metadata(file)
    found = decoder.predict_proba(raw)
    np.testing.assert_allclose(found, run.decoder(0).probabilities(raw), atol=1e-4)
    np.testing.assert_allclose(decoder.predict_proba(raw[:4]), found[:4], atol=1e-6)
    study = {"X": raw, "y": list(CLASSES) * 5, "tmin": card["offset"] / SFREQ}
    np.testing.assert_allclose(scores(eegdl.predict(file, study)), found, atol=1e-4)
    decoder.predict_proba(raw[:1])
    assert "afresh" in capsys.readouterr().err


def test_an_online_model_is_not_calibrated(file, tmp_path):
    assert metadata(file)["format_version"] == 2
    with pytest.raises(EegdlError, match="no calibration"):
        eegdl.calibrate(file, person(), out=tmp_path / "me.onnx")


def test_fine_tuning_scores_held_back_trials_as_predict_does(tmp_path):
    untrained("data.align=online").save(tmp_path / "start.pt")
    recording, out = person(trials=10), tmp_path / "me.pt"
    result = eegdl.finetune(
        tmp_path / "start.pt", recording, "train.epochs=1", out=out, holdout=0.4
    )
    table = eegdl.predict(out, recording)["predictions"]
    held = [[row for row in table if row["label"] == name][-2:] for name in CLASSES]
    confusion = [[sum(r["predicted"] == name for r in own) for name in CLASSES] for own in held]
    assert result["after"]["confusion"] == confusion
    assert any("Online alignment" in caveat for caveat in result["caveats"])
