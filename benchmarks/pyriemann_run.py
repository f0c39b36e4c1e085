"""``tangent_lr`` as a user of MNE and pyRiemann would write it, on the folds of an eegdl run.

python pyriemann_run.py PHYSIONET_FOLDER RESULTS_JSON
"""

import json
import sys
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline


def read_subject(folder: Path, subject: str, channels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return trials (trial, channel, time) of 8 to 30 Hz, and their labels."""
    signals, labels = [], []
    for run in (4, 8, 12):
        path = next(folder.rglob(f"S{int(subject):03d}R{run:02d}.edf"))
        raw = mne.io.read_raw_edf(path, preload=True)
        mne.datasets.eegbci.standardize(raw)
        raw.pick(channels).filter(8, 30)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, tmin=0.5, tmax=639 / 160, baseline=None, preload=True)
        signals.append(epochs.get_data(units="uV"))
        labels.append(epochs.events[:, 2])
    return np.concatenate(signals), np.concatenate(labels)


def main() -> None:
    folder, file = sys.argv[1:]
    mne.set_log_level("ERROR")
    results = json.loads(Path(file).read_text())
    tested = [fold["test_subjects"] for fold in results["folds"]]
    data = {s: read_subject(Path(folder), s, results["channels"]) for some in tested for s in some}
    x, y = (np.concatenate(part) for part in zip(*data.values(), strict=True))
    subjects = np.repeat(list(data), [len(labels) for _, labels in data.values()])
    masks = [np.isin(subjects, some) for some in tested]
    folds = [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks]
    model = make_pipeline(TangentSpace(), LogisticRegression(max_iter=2000))
    scores = cross_val_score(model, Covariances("oas").transform(x), y, cv=folds)
    print(json.dumps({"accuracy": scores.mean(), "n_trials": len(y)}))


if __name__ == "__main__":
    main()
