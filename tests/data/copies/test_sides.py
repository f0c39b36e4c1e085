"""The same signal may not stand on two sides of a split."""

import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.runs.folder import RunFolder
from eegdl.schema.caveats import Caveat
from support.studies import noise

CHANNELS = ["C3", "C4", "Cz", "Pz"]
OVERSAMPLED = np.random.default_rng(0).permutation(np.r_[np.arange(40), 32:40, 32:40, 32:40])
LABELS = np.where(OVERSAMPLED < 32, "a", "b")


def arrays(signal, labels, **more):
    return {"X": signal, "y": labels, "sfreq": 128, "channels": CHANNELS, "unit": "uV", **more}


def start(out, data, *settings):
    """Fit the first fold only."""
    fixed = ["model.name=mdm", "split.folds=2"]
    eegdl.train("files", fixed, *settings, data=data, out=out, only_fold=0)
    return RunFolder.open(out)


def test_oversampled_trials_are_refused_with_the_remedy(tmp_path):
    data = arrays(noise(40)[OVERSAMPLED], LABELS)
    with pytest.raises(EegdlError, match=r"same signal.*train\.class_weights"):
        start(tmp_path, data)
    with pytest.raises(EegdlError, match="same signal"):
        eegdl.datamodule("files", data=data)


def test_copies_on_one_side_leak_nothing_but_are_no_further_evidence(tmp_path):
    signal = np.concatenate([noise(40, seed=seed)[OVERSAMPLED] for seed in range(2)])
    data = arrays(signal, np.tile(LABELS, 2), subjects=np.repeat([1, 2], 64))
    run = start(tmp_path, data, "split.scheme=subject_kfold")
    assert run.caveat_kinds() == [Caveat.REPEATED_TRIALS]


def test_a_copy_on_the_validation_side_is_refused(tmp_path):
    signal = noise(80)
    signal[79] = 2 * signal[45].round(1)  # The first fold tests neither.
    data = arrays(signal, np.resize(["a", "b"], 80), subjects=np.repeat(range(4), 20))
    settings = ["split.scheme=subject_kfold", "split.folds=2", "split.validation=1"]
    with pytest.raises(EegdlError, match=r"trial 6 .*subject 2.*trial 20 .*subject 3.*validation"):
        start(tmp_path, data, settings, "model.name=cnn1d")


@pytest.mark.parametrize(("trimmed", "words"), [(0, "same recording"), (77, "trimmed")])
def test_a_file_that_was_saved_again_under_another_name_is_refused(tmp_path, trimmed, words):
    signals = [*noise(5, 1280)]
    signals.append(signals[0][:, trimmed:].round(2) * 3)
    for number, signal in enumerate(signals):
        np.savez(tmp_path / f"p{number}.npz", eeg=signal, sfreq=128, channels=CHANNELS, unit="uV")
    rows = [(f"p{number}.npz", number, "ab"[number % 2]) for number in range(6)]
    manifest = tmp_path / "manifest.csv"
    pd.DataFrame(rows, columns=["file", "subject", "label"]).to_csv(manifest, index=False)
    settings = [f"data.path={manifest}", "data.window=[0,2]", "split.scheme=leave_one_subject_out"]
    with pytest.raises(EegdlError, match=rf"p0\.npz.*p5\.npz.*{words}"):
        eegdl.train("files", settings, "model.name=mdm", out=tmp_path / "run", jobs=1)


def overlapping_epochs():
    signal = noise(1, 32 * 63)[0]
    return np.stack([signal[:, start : start + 128] for start in range(0, 32 * 60, 32)])


def test_epochs_that_overlap_their_neighbours_are_kept_from_the_held_out_ones(tmp_path):
    run = start(tmp_path, arrays(overlapping_epochs(), np.resize(["a", "b"], 60)))
    for fold in run.folds():
        assert np.abs(fold.train[:, None] - fold.test).min() == 4
    assert run.caveat_kinds() == []


def test_overlapping_windows_in_a_shuffled_order_are_refused(tmp_path):
    signal = np.random.default_rng(0).permutation(overlapping_epochs())
    with pytest.raises(EegdlError, match="overlapping windows"):
        start(tmp_path, arrays(signal, np.resize(["a", "b"], 60)))
