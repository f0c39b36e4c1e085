"""A study's preprocessed trials: what the cache keeps for them, and making them when indexed."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import cue_samples
from eegdl.data.trials.cutting import Uncued, cut_in_blocks
from eegdl.data.trials.online import online_matrices
from eegdl.schema import DataConfig
from eegdl.signal.alignment import empty_state, pooled_state, pooled_whitener
from eegdl.signal.blocks import LazyTrials, block_slices, side_by_side
from eegdl.storage import read_json, write_json

if TYPE_CHECKING:
    from eegdl.signal.preprocess import Preprocess

_DESCRIPTION = "preprocessed.json"


def write_preprocessing(folder: Path, raw: Trials, data: DataConfig) -> None:
    """Write what preprocessing must know beyond a trial itself, which is its alignment.

    Args:
        folder: An empty folder.
        raw: The trials as cut.
        data: The settings, which are refused here if they do not fit those trials.
    """
    steps = _steps(data, raw.sfreq)
    if data.align != "none":
        matrices, rows = (
            _online(raw, steps) if data.align == "online" else _pooled(raw, steps, data)
        )
        np.save(folder / "alignment.npy", matrices)
        np.save(folder / "alignment_rows.npy", rows)
    write_json(folder / _DESCRIPTION, {"raw": raw.key, "notes": alignment_notes(raw, data)})


def raw_folder_of(folder: Path) -> Path:
    """Return the cache entry of the raw trials behind an entry, which may be that entry itself."""
    file = folder / _DESCRIPTION
    return folder.with_name(read_json(file)["raw"]) if file.exists() else folder


def open_preprocessed(folder: Path, raw: Trials, data: DataConfig) -> Trials:
    """Return trials that are preprocessed when they are indexed.

    Args:
        folder: What ``write_preprocessing`` filled.
        raw: The trials as cut.
        data: The settings that it was given.
    """
    steps = cache(lambda: _steps(data, raw.sfreq))
    if data.align != "none":
        matrices = np.load(folder / "alignment.npy", mmap_mode="r")
        raw = replace(
            raw, alignment=matrices, alignment_rows=np.load(folder / "alignment_rows.npy")
        )
    signal = LazyTrials(
        (len(raw), len(raw.channels), raw.frame.length),
        lambda rows: steps().on_arrays(raw.signal[rows], raw.matrices(rows)),
    )
    notes = raw.notes + read_json(folder / _DESCRIPTION)["notes"]
    return replace(
        raw, signal=signal, eog=None, eog_channels=(), key=folder.name, folder=folder, notes=notes
    )


def _steps(data: DataConfig, sfreq: float) -> "Preprocess":
    from eegdl.signal.preprocess import Preprocess  # PyTorch is slow to import.

    return Preprocess(data, sfreq)


def _pooled(raw: Trials, steps: "Preprocess", data: DataConfig) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix for each session or run, from all of its trials, and each trial's row."""
    by_run = raw.table["recording"].factorize()[0]
    rows = by_run if data.align == "run" else raw.session_index

    def states_of(block: slice) -> dict[int, np.ndarray]:
        signal, own = steps.to_align(raw.signal[block]), rows[block]
        return {row: pooled_state(signal[own == row], data.align) for row in np.unique(own)}

    states = np.tile(empty_state(len(raw.channels)), (rows.max() + 1, 1))
    for found in side_by_side(states_of, block_slices(raw.signal.shape)):
        states[list(found)] += list(found.values())
    return np.stack([pooled_whitener(state, data.align) for state in states]), rows


def _online(raw: Trials, steps: "Preprocess") -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix for each trial, from all the signal of its recording that came before."""
    samples, matrices = cue_samples(raw), []
    for number, recording in enumerate(raw.recordings()):
        own = samples[raw.table["recording"] == number].tolist()
        blocks = cut_in_blocks(recording, [Uncued(at / raw.sfreq, "") for at in own], raw.frame)
        matrices.append(online_matrices(recording, raw.frame, blocks, steps.advance))
    return np.concatenate(matrices), np.arange(len(raw))


def alignment_notes(raw: Trials, data: DataConfig) -> list[str]:
    """Warn where whitening each recording by itself takes away what tells the classes apart."""
    one_class = raw.table.groupby("recording")["label"].nunique() == 1
    if data.align not in ("run", "online") or one_class.mean() <= 0.5 or not raw.classes:
        return []
    return [
        f"data.align={data.align} whitens each recording by itself, and {one_class.sum()} of "
        f"{len(one_class)} hold one label only, so their differences in power are lost. "
        "Compare with data.align=none."
    ]
