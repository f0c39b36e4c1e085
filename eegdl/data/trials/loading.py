"""From a data configuration to cached, memory-mapped trials."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdl.data.sources.registry import get_source
from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import assemble
from eegdl.data.trials.cache import ArrayWriter, cached
from eegdl.errors import EegdlError
from eegdl.schema import Config, DataConfig
from eegdl.signal.alignment import covariance_sum, whitener
from eegdl.signal.filters import margin_seconds
from eegdl.storage import file_digest, read_json, write_json
from eegdl.task import Design, kind_of

_PREPROCESSING = {"band", "notch", "margin", "baseline", "reference", "align", "normalize"}
_AFTER_CACHE = {"path", "layout", "sliding", "shuffle_labels", "frequencies", "paradigm"}
_SHUFFLE_ATTEMPTS = 50
_BLOCK_BYTES = 8 << 20


def load_raw(data: DataConfig) -> Trials:
    """Return the trials as cut: microvolts, with the filter's margins, and EOG beside them."""
    return _labelled(_cut(data), data)


def load_trials(data: DataConfig) -> Trials:
    """Return the trials filtered, referenced, aligned and normalised."""
    raw = _cut(data)
    if not (
        raw.frame.margin
        or data.baseline
        or {data.reference, data.align, data.normalize} != {"none"}
    ):
        return _labelled(raw, data)
    key = [raw.key, data.model_dump(include=_PREPROCESSING)]
    return open_trials(cached("trials", key, lambda folder: _preprocess(folder, raw, data)), data)


def as_task(trials: Trials, config: Config) -> Trials:
    """Return the trials with one output, named after the target, if ``task`` is regression."""
    if config.task != "regression":
        return trials
    return replace(trials, classes=(getattr(config.data, "target", None) or "value",))


def with_task(config: Config, trials: Trials) -> Config:
    """Return the configuration with ``task=regression`` if that is what ``auto`` comes to."""
    is_number = kind_of(trials.table, config) == "regression"
    return config.model_copy(update={"task": "regression"}) if is_number else config


def open_trials(folder: Path, data: DataConfig) -> Trials:
    """Return what ``load_trials`` gave for ``data``, from its ``folder``, without the sources."""
    return _labelled(Trials.open(folder), data)


def _cut(data: DataConfig) -> Trials:
    catalog = get_source(data.source).catalog(data)
    files = list(dict.fromkeys(file for entry in catalog.entries for file in entry.files))
    with ThreadPoolExecutor(4) as threads:
        sums = dict(zip(files, threads.map(file_digest, files), strict=True))
    key = [
        data.model_dump(exclude=_PREPROCESSING | _AFTER_CACHE),
        margin_seconds(data),
        catalog.classes,
        catalog.notes,
        [
            [
                [(file.name, sums[file]) for file in entry.files],
                entry.key,
                entry.markers,
                entry.label,
            ]
            for entry in catalog.entries
        ],
    ]
    checksums = dict(zip(_short_names(files), sums.values(), strict=True))
    return Trials.open(
        cached("raw", key, lambda folder: assemble(folder, catalog, data, checksums))
    )


def _short_names(files: list[Path]) -> list[str]:
    """Name each file by as few of its folders as tell all apart."""
    names = [file.name for file in files]
    depth = 1
    while len(set(names)) < len(files):
        depth += 1
        names = ["/".join(file.parts[-depth:]) for file in files]
    return names


def _preprocess(folder: Path, raw: Trials, data: DataConfig) -> None:
    import torch

    from eegdl.signal.preprocess import Preprocess

    steps = Preprocess(data, raw.sfreq)
    size = max(1, _BLOCK_BYTES // raw.signal[0].nbytes)
    blocks = [slice(start, start + size) for start in range(0, len(raw), size)]
    session_index, matrices = raw.session_index, None
    if data.align == "euclidean":
        sums = np.zeros((session_index.max() + 1, len(raw.channels), len(raw.channels)))
        for block in blocks:
            signal = steps.condition(torch.tensor(raw.signal[block])).numpy()
            for session in np.unique(session_index[block]):
                sums[session] += covariance_sum(signal[session_index[block] == session])
        matrices = np.stack(
            [whitener(mean) for mean in sums / np.bincount(session_index)[:, None, None]]
        )
        np.save(folder / "alignment.npy", matrices)
    with ArrayWriter(folder / "signal.npy") as writer:
        for block in blocks:
            alignment = None if matrices is None else torch.tensor(matrices[session_index[block]])
            writer.append(steps(torch.tensor(raw.signal[block]), alignment).numpy())
    assert raw.folder is not None
    write_json(
        folder / "trials.json", {**read_json(raw.folder / "trials.json"), "eog_channels": []}
    )


def _labelled(trials: Trials, data: DataConfig) -> Trials:
    """Exchange the labels between independent units, if asked to, so that some do change."""
    if not data.shuffle_labels:
        return trials
    design, labels = Design.of(trials.table), trials.table["label"].to_numpy()
    for attempt in range(_SHUFFLE_ATTEMPTS):
        if ((shuffled := design.shuffled(labels, attempt)) != labels).any():
            return trials.relabelled(shuffled)
    raise EegdlError("data.shuffle_labels finds no two labels that it may exchange. Remove it.")
