"""The matrices that align a study's trials, for each value of ``data.align``."""

from typing import NamedTuple

import numpy as np

from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import cue_samples
from eegdl.data.trials.cutting import Uncued, cut_in_blocks
from eegdl.data.trials.online import online_matrices
from eegdl.schema import DataConfig
from eegdl.signal.alignment import empty_state, pooled_state, pooled_whitener
from eegdl.signal.blocks import block_slices, side_by_side
from eegdl.signal.preprocess import Preprocess


class Alignment(NamedTuple):
    """What ``Trials`` keeps as ``alignment`` and ``alignment_rows``."""

    matrices: np.ndarray
    rows: np.ndarray


def find_alignment(raw: Trials, data: DataConfig) -> Alignment:
    """Return the matrices that ``data.align`` asks for."""
    return _online(raw, data) if data.align == "online" else _pooled(raw, data)


def _pooled(raw: Trials, data: DataConfig) -> Alignment:
    """Return a matrix for each session or run, from all of its trials."""
    steps = Preprocess(data, raw.sfreq)
    by_run = raw.table["recording"].factorize()[0]
    rows = by_run if data.align == "run" else raw.session_index

    def states_of(block: slice) -> dict[int, np.ndarray]:
        signal, own = steps.to_align(raw.signal[block]), rows[block]
        return {row: pooled_state(signal[own == row], data.align) for row in np.unique(own)}

    states = np.tile(empty_state(len(raw.channels)), (rows.max() + 1, 1))
    for found in side_by_side(states_of, block_slices(raw.signal.shape)):
        states[list(found)] += list(found.values())
    return Alignment(np.stack([pooled_whitener(state, data.align) for state in states]), rows)


def _online(raw: Trials, data: DataConfig) -> Alignment:
    """Return a matrix for each trial, from all the signal of its recording that came before."""
    steps, samples = Preprocess(data, raw.sfreq), cue_samples(raw)
    matrices = []
    for number, recording in enumerate(raw.recordings()):
        own = samples[raw.table["recording"] == number].tolist()
        blocks = cut_in_blocks(recording, [Uncued(at / raw.sfreq, "") for at in own], raw.frame)
        matrices.append(online_matrices(recording, raw.frame, blocks, steps.advance))
    return Alignment(np.concatenate(matrices), np.arange(len(raw)))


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
