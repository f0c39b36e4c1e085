"""From a data configuration to trials, through the cache.

The cache holds a study's recordings once (``store``), a table of trials for each way of cutting
them (``assembly``), and the alignment for each way of ``preprocessing`` those. A trial's samples
are cut and preprocessed when they are asked for, unless ``stored`` has written them out.
"""

import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdl.data.sources.base import Catalog
from eegdl.data.sources.recent import forget
from eegdl.data.sources.registry import get_source
from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import open_table, store_of, write_table
from eegdl.data.trials.background import with_background
from eegdl.data.trials.cache import ArrayWriter, cached, check_room, with_progress
from eegdl.data.trials.epoching import UNLABELLED
from eegdl.data.trials.preprocessing import open_preprocessed, raw_folder_of, write_preprocessing
from eegdl.data.trials.pruning import MEMORY, hold, holding
from eegdl.data.trials.store import write_store
from eegdl.design import Design
from eegdl.errors import EegdlError
from eegdl.schema import Config, DataConfig
from eegdl.schema.keys import Stage
from eegdl.signal.blocks import LazyTrials, block_slices, map_blocks
from eegdl.signal.channels import GROUPS
from eegdl.signal.filters import margin_seconds
from eegdl.storage import cache_root, file_checksum
from eegdl.task import kind_of

_SHUFFLE_ATTEMPTS = 50


def load_raw(data: DataConfig, labelled: bool = True) -> Trials:
    """Return the trials as cut: microvolts, with the filter's margins, and EOG beside them."""
    return _shuffled_if_asked(_cut(_Study(data, labelled), data), data)


def load_trials(data: DataConfig, labelled: bool = True) -> Trials:
    """Return the trials filtered, referenced, aligned and normalised.

    Unless they are ``labelled``, windows fill every selected recording whatever its markers, and
    each ready-cut trial gives one. Their label is empty, and there are no classes.
    """
    trials = raw = _cut(_Study(data, labelled), data)
    steps = {data.reference, data.align, data.normalize} - {"none"}
    if raw.frame.margin or data.baseline or steps:
        key = [raw.key, data.settings_of(Stage.PREPROCESSING)]
        folder = cached("trials", key, lambda new: write_preprocessing(new, raw, data))
        trials = _preprocessed(folder, raw, data)
    weakref.finalize(trials.signal, forget)
    return _shuffled_if_asked(trials, data)


def load_unfiltered(data: DataConfig, window: tuple[float, float]) -> Trials:
    """Return a study's trials as they were recorded: without filter, ICA or rejection.

    They have every channel, or those of ``data.channels`` if the recordings share no others.
    Unless the study was cleaned by ICA, this reads no recording and copies no signal.

    Args:
        data: The settings of a run.
        window: Seconds from the cue, in place of ``data.window``.
    """
    plain = data.replace(window=window, band=None, notch=None, margin=None, ica="none", reject=None)
    study = _Study(plain)
    study.catalog = with_background(study.catalog, data)  # The run's own idle trials.
    try:
        return _cut(study, plain.replace(channels=None, interpolate=False))
    except EegdlError:
        if data.channels is None and not data.interpolate:
            raise
        return _cut(study, plain)


def stored(trials: Trials) -> Trials:
    """Return the trials with their signal written out and mapped, for whoever reads it often.

    That costs a copy in the cache, which later runs and other processes share.
    """
    lazy = trials.signal
    if not isinstance(lazy, LazyTrials):
        return trials
    if not trials.key:
        return replace(trials, signal=np.asarray(lazy))

    def write(folder: Path) -> None:
        check_room(lazy.nbytes, "the preprocessed trials")
        count, blocks = len(block_slices(lazy.shape)), enumerate(map_blocks(np.asarray, lazy), 1)
        with ArrayWriter(folder / "signal.npy") as writer:
            for _, block in with_progress(blocks, "Preprocessing", lambda item: item[0] / count):
                writer.append(block)

    folder = cached("trials", ["signal", trials.key], write)
    signal = np.load(folder / "signal.npy", mmap_mode="r")
    hold(folder, lazy)  # The next fold needs it too.
    weakref.finalize(signal, id, lazy)  # A finalizer keeps its arguments alive, with their holds.
    return replace(trials, signal=signal)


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
    with holding(folder):
        raw = _open_raw(raw_folder_of(folder))
        return _shuffled_if_asked(
            raw if raw.folder == folder else _preprocessed(folder, raw, data), data
        )


class _Study:
    """The recordings that a configuration selects. Making one puts them into the cache."""

    def __init__(self, data: DataConfig, labelled: bool = True) -> None:
        catalog = _catalog(data, labelled)
        self.catalog = with_background(catalog, data) if labelled else catalog
        files = list(dict.fromkeys(file for entry in catalog.entries for file in entry.files))
        with ThreadPoolExecutor(4) as threads:
            sums = dict(zip(files, threads.map(file_checksum, files), strict=True))
        self.checksums = dict(zip(_short_names(files), sums.values(), strict=True))
        key = [
            data.settings_of(Stage.SELECTION, Stage.CLEANING),
            # All EEG is stored. Naming a channel can bring in one that is not.
            sorted(name for name in data.channels or () if name.lower() not in GROUPS),
            [
                [[(file.name, sums[file]) for file in e.files], e.key, e.markers, e.label]
                for e in catalog.entries
            ],
        ]
        self.store = cached("raw", key, lambda folder: write_store(folder, catalog, data))
        hold(self.store, self)


def _cut(study: _Study, data: DataConfig) -> Trials:
    catalog, settings = study.catalog, data.settings_of(Stage.CUTTING)
    key = [study.store.name, settings, margin_seconds(data), catalog.classes, catalog.notes]
    key.append(catalog.background_window)
    folder = cached(
        "trials", key, lambda new: write_table(new, study.store, catalog, data, study.checksums)
    )
    trials = _open_raw(folder)
    if stash := _stash(data):
        hold(stash, trials.signal)
    return trials


def _open_raw(folder: Path) -> Trials:
    """Open a table of trials. It and its recordings stay in the cache while they are in use."""
    with holding(folder):
        trials = open_table(folder)
        for entry in (folder, store_of(folder)):
            for owner in filter(None, (trials.signal, trials.eog)):
                hold(entry, owner)
    return trials


def _preprocessed(folder: Path, raw: Trials, data: DataConfig) -> Trials:
    trials = open_preprocessed(folder, raw, data)
    hold(folder, trials.signal)
    return trials


def _stash(data: DataConfig) -> Path | None:
    """Return the cache entry that the recordings are, if they were handed over in memory."""
    folder = Path(data.path or "")
    return folder if folder.parent == cache_root() / MEMORY else None


def _unlabelled_catalog(data: DataConfig) -> Catalog:
    source = get_source(data.source)
    entries = getattr(source, "unlabelled_catalog", source.catalog)(data).entries
    return Catalog(tuple(replace(entry, markers={}, label=None) for entry in entries), UNLABELLED)


def _catalog(data: DataConfig, labelled: bool) -> Catalog:
    find = get_source(data.source).catalog if labelled else _unlabelled_catalog
    folder = _stash(data)
    if folder is None:
        return find(data)
    with holding(folder):
        if not folder.exists():
            raise EegdlError(
                f"The trials that were given as data= have been removed from {folder.parent}. "
                "Repeat the eegdl.train call with the same data, which puts them back."
            )
        catalog = find(data)
        hold(folder, catalog)
    return catalog


def _short_names(files: list[Path]) -> list[str]:
    """Name each file by as few of its folders as tell all apart."""
    names = [file.name for file in files]
    depth = 1
    while len(set(names)) < len(files):
        depth += 1
        names = ["/".join(file.parts[-depth:]) for file in files]
    return names


def _shuffled_if_asked(trials: Trials, data: DataConfig) -> Trials:
    """Exchange the labels between independent units, if asked to, so that some do change."""
    if not (data.shuffle_labels and trials.classes):
        return trials
    design, labels = Design.of(trials.table), trials.table["label"].to_numpy()
    for attempt in range(_SHUFFLE_ATTEMPTS):
        if ((shuffled := design.shuffled(labels, attempt)) != labels).any():
            return trials.relabelled(shuffled)
    raise EegdlError("data.shuffle_labels finds no two labels that it may exchange. Remove it.")
