"""``physionet-eegnet`` as a braindecode user would write it, on the folds of an eegdl run.

python braindecode_run.py PHYSIONET_FOLDER RESULTS_JSON EPOCHS
"""

import json
import sys
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from skorch.callbacks import LRScheduler


def read_subject(folder: Path, subject: str) -> tuple[np.ndarray, np.ndarray]:
    """Return z-scored trials (trial, channel, time) and their labels."""
    signals, labels = [], []
    for run in (4, 8, 12):
        path = next(folder.rglob(f"S{int(subject):03d}R{run:02d}.edf"))
        raw = mne.io.read_raw_edf(path, preload=True)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, tmin=0, tmax=479 / 160, baseline=None, preload=True)
        signals.append(epochs.get_data())
        labels.append(epochs.events[:, 2] - 1)
    x = np.concatenate(signals)
    x = (x - x.mean(axis=(1, 2), keepdims=True)) / x.std(axis=(1, 2), keepdims=True)
    return x.astype(np.float32), np.concatenate(labels)


def score_fold(train: list[np.ndarray], test: list[np.ndarray], epochs: int) -> float:
    classifier = EEGClassifier(
        EEGNet(n_chans=64, n_times=480, n_outputs=2),
        optimizer=torch.optim.Adam,
        lr=3e-3,
        batch_size=32,
        max_epochs=epochs,
        train_split=None,
        iterator_train__drop_last=False,
        callbacks=[LRScheduler("CosineAnnealingLR", T_max=epochs)],
        verbose=0,
    )
    return float(np.mean(classifier.fit(*train).predict(test[0]) == test[1]))


def main() -> None:
    folder, results, epochs = sys.argv[1:]
    mne.set_log_level("ERROR")
    torch.manual_seed(0)
    folds = json.loads(Path(results).read_text())["folds"]
    data = {s: read_subject(Path(folder), s) for fold in folds for s in fold["test_subjects"]}

    def side(subjects: list[str]) -> list[np.ndarray]:
        return [np.concatenate(part) for part in zip(*map(data.get, subjects), strict=True)]

    scores = [
        score_fold(side(fold["train_subjects"]), side(fold["test_subjects"]), int(epochs))
        for fold in folds
    ]
    n_trials = sum(len(labels) for _, labels in data.values())
    print(json.dumps({"accuracy": np.mean(scores), "n_trials": n_trials}))


if __name__ == "__main__":
    main()
