"""The models of evoked responses on a planted wave."""

import numpy as np
import pytest
from pyriemann.estimation import XdawnCovariances
from sklearn.metrics import balanced_accuracy_score, r2_score, roc_auc_score

from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.deploy.export import write_onnx
from eegdl.deploy.onnx.model import INPUT, OUTPUT, open_session
from eegdl.features.evoked import TimeBins, XdawnSignals
from support.paradigms import build, evoked
from support.tiny import fitted, tiny_config

NAMES = ["evoked_lda", "xdawn_lr", "evoked_vote"]
RARE = (np.arange(360) % 6 == 0).astype(int)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n_channels", [6, 64])
def test_rare_targets_are_found_despite_blinks_and_a_deficient_rank(name, n_channels):
    trials = evoked(1.5 * RARE, n_channels)
    trials[::11, :2, 30:60] += 2000
    trials -= trials.mean(axis=1, keepdims=True)
    trials[:, 3] = 0
    model = build(name, trials).fit(trials[:240], RARE[:240])
    assert roc_auc_score(RARE[240:], model.predict_proba(trials[240:])[:, 1]) > 0.85
    assert balanced_accuracy_score(RARE[240:], model.predict(trials[240:])) > 0.75


def test_the_size_of_the_wave_is_regressed():
    sizes = np.random.default_rng(1).uniform(-3, 3, 200)
    trials = evoked(sizes)
    model = build("evoked_lda", trials, ["size"]).fit(trials[:150], sizes[:150])
    assert r2_score(sizes[150:], model.predict(trials[150:])) > 0.8


def test_the_signals_have_the_correlations_of_pyriemanns_xdawn_covariances():
    trials = evoked(3 * RARE)
    expected = XdawnCovariances(1).fit_transform(trials, RARE)[0]
    spread = np.sqrt(np.diag(expected))
    found = np.corrcoef(XdawnSignals(1).fit_transform(trials, RARE)[0])
    np.testing.assert_allclose(abs(found), abs(expected / np.outer(spread, spread)), atol=0.01)


def test_bins_are_means_that_use_every_sample_and_are_few():
    ramp = np.arange(12.0)[None, None]
    np.testing.assert_allclose(TimeBins(100, 0.04).transform(ramp)[0, 0], [1.5, 5.5, 9.5])
    np.testing.assert_allclose(TimeBins(100, 0.001).transform(ramp), ramp)
    np.testing.assert_allclose(TimeBins(100, 0.01, max_bins=2).transform(ramp)[0, 0], [2.5, 8.5])


def test_a_baseline_reaches_the_cache_and_the_exported_file(tmp_path):
    window = ["data.window=[-0.25,0.75]", "data.baseline=[-0.25,0]", "data.band=null"]
    config = tiny_config("model.name=evoked_lda", "data.channels=[C3,C4]", *window)
    trials, raw = load_trials(config.data), np.array(load_raw(config.data).signal)
    before = raw[..., : raw.shape[-1] // 4].mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(trials.signal, raw - before, atol=1e-3)
    run = fitted(tmp_path / "run", config, trials)
    write_onnx(run.decoder(0), tmp_path / "model.onnx")
    drifted = raw[run.fold(0).test] + np.float32([[300], [-200]])
    session = open_session((tmp_path / "model.onnx").read_bytes())
    found = session.run([OUTPUT], {INPUT: drifted})[0]
    np.testing.assert_allclose(found, run.scores(0)["test"], atol=1e-4)
