"""``physionet-eegnet`` as a braindecode user would write it, on the folds of an eegdl run.

python braindecode_run.py PHYSIONET_FOLDER RESULTS_JSON EPOCHS JOBS FOLDS

It fits the first FOLDS folds, JOBS at a time.
"""

import json
import sys
import time
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from joblib import Parallel, delayed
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


def score_fold(train: list[np.ndarray], test: list[np.ndarray], epochs: int) -> tuple[float, float]:
    """Return the accuracy, and the seconds that fitting and scoring took."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    began = time.perf_counter()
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
    right = classifier.fit(*train).predict(test[0]) == test[1]
    return float(right.mean()), time.perf_counter() - began


def main() -> None:
    folder, results, epochs, jobs, count = sys.argv[1:]
    mne.set_log_level("ERROR")
    folds = json.loads(Path(results).read_text())["folds"]
    data = {s: read_subject(Path(folder), s) for fold in folds for s in fold["test_subjects"]}

    def side(subjects: list[str]) -> list[np.ndarray]:
        return [np.concatenate(part) for part in zip(*map(data.get, subjects), strict=True)]

    outcomes = Parallel(int(jobs), max_nbytes=None)(
        delayed(score_fold)(side(fold["train_subjects"]), side(fold["test_subjects"]), int(epochs))
        for fold in folds[: int(count)]
    )
    accuracy, seconds = np.mean(outcomes, axis=0)
    n_trials = sum(len(labels) for _, labels in data.values())
    print(json.dumps({"accuracy": accuracy, "fold_seconds": seconds, "n_trials": n_trials}))


if __name__ == "__main__":
    main()
