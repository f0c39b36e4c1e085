"""Small models and recordings for the tests of deployment."""

import json
from dataclasses import replace

import mne
import numpy as np
import onnx

from eegdl.configuration import resolve
from eegdl.data.sources.simulated import Options, simulate
from eegdl.data.trials import Frame
from eegdl.models.decoder import Decoder, new_classifier
from eegdl.models.signature import Signature

CLASSES = ("left_hand", "right_hand")
CHANNELS = ("FC3", "C3", "Cz", "C4", "CP4")
SFREQ = 80.0
POOLED = ("euclidean", "run")
SETTINGS = {
    "data": {
        "source": "simulated",
        "subjects": "1-4",
        "runs": 1,
        "trials": 20,
        "sfreq": SFREQ,
        "channels": list(CHANNELS),
        "window": [0.5, 2.0],
        "band": [8, 30],
        "normalize": "trial",
    },
    "split": {"folds": 2},
}


def untrained(*overrides):
    """Return a network with its seeded first weights."""
    config = resolve(SETTINGS, *overrides)
    frame = Frame.of(config.data, SFREQ)
    n_times, offset = frame.length + 2 * frame.margin, frame.start - frame.margin
    signature = Signature(CLASSES, CHANNELS, SFREQ, n_times, offset, frame.margin)
    alignment = np.eye(5, dtype=np.float32) / 10 if config.data.align in POOLED else None
    return Decoder(config, signature, new_classifier(config, signature), alignment)


def person(subject=9, run=1, **options):
    """Return a simulated recording; each trial takes 7 s."""
    options = Options(**{"trials": 20, "sfreq": SFREQ, **options})
    return simulate(options, CLASSES, subject, 1, run)


def with_nan(recording, start, stop, channel="C3"):
    signal = recording.signal.copy()
    signal[recording.channels.index(channel), start:stop] = np.nan
    return replace(recording, signal=signal)


def write_fif(path, recording, markers=None):
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal.astype(float) * 1e-6, info, verbose="error")
    names = [(markers or {}).get(event.name, event.name) for event in recording.events]
    raw.set_annotations(mne.Annotations([event.onset for event in recording.events], 0, names))
    raw.save(path, verbose="error")
    return path


def scores(result):
    """Return the ``(window, class)`` probabilities in a command's result."""
    return np.array([[row[f"p_{name}"] for name in CLASSES] for row in result["predictions"]])


def onsets(result):
    return [row["onset"] for row in result["predictions"]]


def metadata(path):
    return json.loads(onnx.load(path).metadata_props[0].value)


def with_metadata(source, path, **changes):
    proto = onnx.load(source)
    onnx.helper.set_model_props(proto, {"eegdl": json.dumps({**metadata(source), **changes})})
    onnx.save(proto, path)
    return path
