"""Sessions with planted trials, written in the layouts of BCI Competition IV 2a and 2b."""

import struct
from dataclasses import dataclass

import numpy as np
from scipy.io import savemat

SFREQ = 250
STEP = 200 / 65_535
"""Microvolts in one step of the 16-bit samples, which span -100 to 100."""
LOWEST = -32_768
NAMES_2A = [
    *(f"EEG-{n}" if n != "-" else "EEG" for n in "Fz - - - - - - C3 - Cz - C4".split()),  # noqa: SIM905
    *["EEG"] * 7,
    *["EEG-Pz", "EEG", "EEG", "EOG-left", "EOG-central", "EOG-right"],
]
NAMES_2B = ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01", "EOG:ch02", "EOG:ch03"]


@dataclass
class Run:
    digital: np.ndarray
    starts: np.ndarray
    labels: np.ndarray
    flags: np.ndarray
    cue: int

    @property
    def microvolts(self):
        return (self.digital - float(LOWEST)) * STEP - 100


def planted_run(rng, n_channels, labels, cue_seconds, flagged=(), trial_seconds=7.5):
    """Noise, with a spike of 15 µV times the label on the first channel at each cue's sample."""
    labels = np.asarray(labels, dtype=int)
    starts = (
        250 + np.arange(len(labels)) * int(trial_seconds * SFREQ) + rng.integers(0, 20, len(labels))
    )
    length = int(len(labels) * trial_seconds * SFREQ) + 1250
    digital = np.rint(rng.standard_normal((n_channels, length), np.float32) * 8 / STEP).astype(
        np.int16
    )
    digital[0, starts + cue_seconds * SFREQ] = np.rint(15 * labels / STEP)
    flags = np.isin(np.arange(len(labels)), flagged)
    return Run(digital, starts, labels, flags, cue_seconds * SFREQ)


def write_bnci(path, runs, classes):
    structs = np.empty((1, len(runs)), dtype=object)
    for i, run in enumerate(runs):
        structs[0, i] = {
            "X": run.microvolts.T,
            "trial": (run.starts + 1).astype(np.int32)[:, None],
            "y": run.labels.astype(np.uint8)[:, None],
            "fs": np.uint8(SFREQ),
            "classes": np.array(classes, dtype=object),
            "artifacts": run.flags.astype(np.uint8)[:, None],
            "gender": "female",
            "age": np.uint8(22),
        }
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"data": structs})


def write_labels(path, labels):
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"classlabel": np.asarray(labels, dtype=np.uint8)[:, None]})


def write_gdf(
    path, runs, names, *, hide_classes=False, mark_gap_start=True, unit=4275, sfreq=SFREQ
):
    """Write GDF 2.11: runs joined by 100 samples of the digital minimum, then the event table."""
    pieces, events, offset = [], [], 0
    for i, run in enumerate(runs):
        gap = 100 if i else 0
        events.append((offset if mark_gap_start else offset + gap, 32766, 0))
        pieces += [np.full((len(names), gap), LOWEST, np.int16), run.digital]
        offset += gap
        if not len(run.labels):
            events.append((offset, 276 + i % 2, run.digital.shape[1]))
        for start, label, flag in zip(run.starts + offset, run.labels, run.flags, strict=True):
            events += [(start, 768, 1875)] + [(start, 1023, 1875)] * int(flag)
            events.append((start + run.cue, 783 if hide_classes else 768 + label, 313))
        offset += run.digital.shape[1]
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = np.hstack(pieces).T.astype("<i2").tobytes()
    path.write_bytes(_header(names, offset, unit, sfreq) + samples + _event_table(events, sfreq))


def _header(names, n_samples, unit, sfreq):
    count = len(names)
    fixed = bytearray(b"GDF 2.11".ljust(256, b"\0"))
    struct.pack_into("<H", fixed, 184, count + 1)
    struct.pack_into("<qIIH", fixed, 236, n_samples, 1, sfreq, count)
    fields = [
        bytes(80), bytes(6), struct.pack("<H", unit),
        *(struct.pack("<d", limit) for limit in (-100, 100, LOWEST, 32_767)),
        bytes(68), *(struct.pack("<f", hertz) for hertz in (100, 0.5, 50)),
        struct.pack("<i", 1), struct.pack("<i", 3), bytes(12), bytes(20),
    ]  # fmt: skip
    labels = b"".join(name.encode().ljust(16) for name in names)
    return bytes(fixed) + labels + b"".join(field * count for field in fields)


def _event_table(events, sfreq):
    samples, codes, lengths = np.array(events).T
    columns = [(samples + 1, "<u4"), (codes, "<u2"), (0 * codes, "<u2"), (lengths, "<u4")]
    head = b"\x03" + len(events).to_bytes(3, "little") + struct.pack("<f", sfreq)
    return head + b"".join(values.astype(kind).tobytes() for values, kind in columns)
