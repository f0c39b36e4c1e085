"""Small recordings with known content, written in the formats that users hold."""

import struct

import mne
import numpy as np

import eegdl
from eegdl.configuration import resolve
from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import load_raw
from eegdl.text.yaml import load_yaml

SFREQ = 128.0
NAMES = ["C3", "Cz", "C4"]
CUES = [(2.0, "left"), (5.0, "right"), (8.0, "left"), (11.0, "right")]


def microvolts(seed=0, seconds=15, channels=3, sfreq=SFREQ):
    """Noise with an SD of 10 µV, rounded so that text holds it exactly."""
    return np.random.default_rng(seed).normal(0, 10, (channels, int(seconds * sfreq))).round(2)


def make_raw(signal=None, names=NAMES, types="eeg", cues=CUES, sfreq=SFREQ):
    signal = microvolts(channels=len(names)) if signal is None else signal
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, sfreq, types), verbose="error")
    onsets, labels = zip(*cues, strict=True) if cues else ([], [])
    return raw.set_annotations(mne.Annotations(onsets, 0.0, labels), verbose="error")


def write_raw(path, raw=None):
    """Write an MNE recording in the format of the path's suffix."""
    raw = make_raw() if raw is None else raw
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path


def csv_rows(signal=None, clock=True):
    """A header and rows of text cells: time, the channels and a marker column."""
    signal = microvolts() if signal is None else signal
    marks = {round(onset * SFREQ): name for onset, name in CUES}
    rows = [["time", *NAMES, "marker"]]
    rows += [
        [repr(i / SFREQ), *map(str, sample.tolist()), marks.get(i, "")]
        for i, sample in enumerate(signal.T)
    ]
    return rows if clock else [row[1:] for row in rows]


def write_rows(path, rows, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def start(found):
    """Return the trials and folds of the printed starter."""
    config = resolve(load_yaml(found["starter"], "the starter"))
    assert config == resolve(found["config"])
    trials = load_raw(config.data)
    assert found["trials"] == trials.table["label"].value_counts().to_dict()
    return trials, make_folds(trials, config.split)


def answered(path, *meanings):
    """Inspect a path, and give each question in turn the answer that holds these words."""
    settings = []
    for words in meanings:
        answers = eegdl.inspect(path, *settings)["question_details"][0]["answers"]
        settings += next(own["settings"] for own in answers if words in own["meaning"])
    return eegdl.inspect(path, *settings)


def cues_of(recording):
    return [(event.onset, event.name) for event in recording.events]


def xdf_bytes(*streams):
    """An XDF file from streams of (name, type, rate, description, stamps, samples)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, description, stamps, samples) in enumerate(streams, 1):
        text = isinstance(samples[0], str)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{1 if text else len(samples[0])}</channel_count>"
            f"<channel_format>{'string' if text else 'float32'}</channel_format>"
            f"<desc>{description}</desc></info>"
        )
        values = [
            bytes([1, len(sample)]) + sample.encode() if text else sample.astype("<f4").tobytes()
            for sample in samples
        ]
        body = b"".join(struct.pack("<Bd", 8, t) + v for t, v in zip(stamps, values, strict=True))
        data += chunk(2, struct.pack("<I", number) + header.encode())
        data += chunk(3, struct.pack("<IBI", number, 4, len(stamps)) + body)
    return data
