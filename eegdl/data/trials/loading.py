"""From a data configuration to cached, memory-mapped trials."""

import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdl.data.sources.base import Catalog
from eegdl.data.sources.recent import forget
from eegdl.data.sources.registry import get_source
from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import assemble
from eegdl.data.trials.cache import ArrayWriter, cached
from eegdl.data.trials.holds import hold, holding
from eegdl.data.trials.pruning import MEMORY
from eegdl.design import Design
from eegdl.errors import EegdlError
from eegdl.schema import Config, DataConfig
from eegdl.schema.keys import Stage
from eegdl.signal.filters import margin_seconds
from eegdl.storage import cache_root, file_checksum, read_json, write_json
from eegdl.task import kind_of

_SHUFFLE_ATTEMPTS = 50
_BLOCK_BYTES = 8 << 20


def load_raw(data: DataConfig) -> Trials:
    """Return the trials as cut: microvolts, with the filter's margins, and EOG beside them."""
    return _labelled(_cut(_catalog(data), data), data)


def load_trials(data: DataConfig) -> Trials:
    """Return the trials filtered, referenced, aligned and normalised."""
    catalog = _catalog(data)
    trials = raw = _cut(catalog, data)
    steps = {data.reference, data.align, data.normalize} - {"none"}
    if raw.frame.margin or data.baseline or steps:
        key = [raw.key, data.settings_of(Stage.PREPROCESSING)]
        trials = _open(cached("trials", key, lambda new: _preprocess(new, raw, catalog, data)))
        for source in filter(None, (raw.folder, _stash(data))):
            hold(source, trials.signal)
    weakref.finalize(trials.signal, forget)
    return _labelled(trials, data)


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
    return _labelled(_open(folder), data)


def _open(folder: Path) -> Trials:
    """Map an entry, which stays in the cache for as long as its signal is in use."""
    with holding(folder):
        trials = Trials.open(folder)
        hold(folder, trials.signal)
    return trials


def _stash(data: DataConfig) -> Path | None:
    """Return the cache entry that the recordings are, if they were handed over in memory."""
    folder = Path(data.path or "")
    return folder if folder.parent == cache_root() / MEMORY else None


def _catalog(data: DataConfig) -> Catalog:
    source, folder = get_source(data.source), _stash(data)
    if folder is None:
        return source.catalog(data)
    with holding(folder):
        if not folder.exists():
            raise EegdlError(
                f"The trials that were given as data= have been removed from {folder.parent}. "
                "Repeat the eegdl.train call with the same data, which puts them back."
            )
        catalog = source.catalog(data)
        hold(folder, catalog)
    return catalog


def _cut(catalog: Catalog, data: DataConfig) -> Trials:
    files = list(dict.fromkeys(file for entry in catalog.entries for file in entry.files))
    with ThreadPoolExecutor(4) as threads:
        sums = dict(zip(files, threads.map(file_checksum, files), strict=True))
    key = [
        data.settings_of(Stage.SELECTION, Stage.CLEANING, Stage.CUTTING),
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
    trials = _open(cached("raw", key, lambda folder: assemble(folder, catalog, data, checksums)))
    if stash := _stash(data):
        hold(stash, trials.signal)
    return trials


def _short_names(files: list[Path]) -> list[str]:
    """Name each file by as few of its folders as tell all apart."""
    names = [file.name for file in files]
    depth = 1
    while len(set(names)) < len(files):
        depth += 1
        names = ["/".join(file.parts[-depth:]) for file in files]
    return names


def _preprocess(folder: Path, raw: Trials, catalog: Catalog, data: DataConfig) -> None:
    import torch

    from eegdl.data.trials.aligning import alignment_notes, online_alignment, pooled_alignment
    from eegdl.signal.preprocess import Preprocess

    assert raw.folder is not None
    meta = {**read_json(raw.folder / "trials.json"), "eog_channels": [], "raw": raw.key}
    steps = Preprocess(data, raw.sfreq)
    size = max(1, _BLOCK_BYTES // raw.signal[0].nbytes)
    blocks = [slice(start, start + size) for start in range(0, len(raw), size)]
    matrices = None
    if data.align != "none":
        matrices, rows = (
            online_alignment(raw, catalog, data)
            if data.align == "online"
            else pooled_alignment(raw, blocks, data)
        )
        np.save(folder / "alignment.npy", matrices)
        meta |= {"alignment_rows": rows.tolist(), "notes": raw.notes + alignment_notes(raw, data)}
    with ArrayWriter(folder / "signal.npy") as writer:
        for block in blocks:
            alignment = None if matrices is None else torch.tensor(matrices[rows[block]])
            writer.append(steps(torch.tensor(raw.signal[block]), alignment).numpy())
    write_json(folder / "trials.json", meta)


def _labelled(trials: Trials, data: DataConfig) -> Trials:
    """Exchange the labels between independent units, if asked to, so that some do change."""
    if not data.shuffle_labels:
        return trials
    design, labels = Design.of(trials.table), trials.table["label"].to_numpy()
    for attempt in range(_SHUFFLE_ATTEMPTS):
        if ((shuffled := design.shuffled(labels, attempt)) != labels).any():
            return trials.relabelled(shuffled)
    raise EegdlError("data.shuffle_labels finds no two labels that it may exchange. Remove it.")
