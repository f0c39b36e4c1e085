"""``eegdl connectivity``: which paths change between the second before the cue and the task."""

from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from eegdl.analysis import flow
from eegdl.configuration import as_plain, resolve
from eegdl.configuration.settings import ConfigLike, Override, gather, last_value
from eegdl.data.trials import Drop, Trials
from eegdl.data.trials.loading import load_trials
from eegdl.errors import EegdlError, WindowError, suggest
from eegdl.features.connectivity import BANDS, Connectivity, band_frequencies
from eegdl.models.registry import get_model
from eegdl.notices import notice
from eegdl.reporting.figures.flow import draw_flow
from eegdl.reporting.figures.gallery import Gallery
from eegdl.schema import Config, DataConfig
from eegdl.storage import digest, plain, write_csv, write_json

FORMAT_VERSION = 1
BASELINE_SECONDS = 1.0

_MODEL = "connectivity_mlp"
_PAIRS = ("trials", "subjects")


LobeCounts = TypedDict(
    "LobeCounts",
    {
        "class": str,
        "band": str,
        "source_lobe": str,
        "target_lobe": str,
        "paths": int,
        "rose": int,
        "fell": int,
        "rose_fdr": int,
        "fell_fdr": int,
    },
)
"""The paths from one lobe to another, and how many changed before and after correction."""


class ConnectivityResults(TypedDict):
    """``connectivity.json``."""

    format_version: int
    out: str
    measure: str
    order: int | None
    """Of the autoregressive model, if the measure has one."""
    bands: dict[str, list[float]]
    """The lowest and highest frequency of each, in Hz."""
    alpha: float
    pairs: str
    n_pairs: dict[str, int]
    """By class."""
    n_tests: int
    n_significant: int
    n_significant_fdr: int
    lobes: list[LobeCounts]
    dropped: list[Drop]
    caveats: list[str]
    data: dict[str, Any]
    """The ``data`` settings."""


def connectivity(
    config: ConfigLike,
    *overrides: Override,
    out: str | Path | None = None,
    pairs: Literal["trials", "subjects"] = "trials",
) -> ConnectivityResults:
    """Test each class, band and path, and write the tables and the scalp plot.

    Args:
        config: A preset, YAML file or dict. Its trials are used, and ``model.measure``.
        overrides: ``"key=value"`` strings or dicts.
        out: The folder for paths.csv, lobes.csv, flow.png, figures/ and connectivity.json.
        pairs: Whether each trial is a pair, or each subject's mean.

    Returns:
        The content of connectivity.json.
    """
    if pairs not in _PAIRS:
        raise EegdlError(f"pairs={pairs} is not known. {suggest(str(pairs), _PAIRS)}")
    resolved = _resolve(config, overrides)
    folder = Path(out or f"runs/connectivity-{digest([as_plain(resolved), pairs])[:8]}")
    folder = folder.expanduser().absolute()
    trials = _load(resolved.data)
    step = _step(resolved, trials.sfreq)
    before, during = _segments(trials, resolved.data)
    order = None
    if step.measure in ("pdc", "dtf"):
        step.order = order = flow.shared_order(step, before, during)
    means = [flow.band_means(step, side) for side in (before, during)]
    sides = {name: _paired(trials, name, means, pairs) for name in trials.classes}
    counts = {name: len(side[0]) for name, side in sides.items()}
    table = flow.path_table(step, trials.sites, sides)
    lobes = flow.lobe_table(table)
    bands = band_frequencies(step.bands, trials.sfreq)
    caveats = resolved.caveats() + _caveats(trials, pairs, min(counts.values()), order)
    result = {
        "format_version": FORMAT_VERSION,
        "out": folder,
        "measure": step.measure,
        "order": order,
        "bands": {name: frequencies[[0, -1]] for name, frequencies in bands.items()},
        "alpha": flow.ALPHA,
        "pairs": pairs,
        "n_pairs": counts,
        "n_tests": len(table),
        "n_significant": (table["p"] < flow.ALPHA).sum(),
        "n_significant_fdr": (table["p_fdr"] < flow.ALPHA).sum(),
        "lobes": lobes.to_dict("records"),
        "dropped": trials.dropped,
        "caveats": caveats,
        "data": as_plain(resolved)["data"],
    }
    write_csv(folder / "paths.csv", table)
    write_csv(folder / "lobes.csv", lobes)
    test = f"Against the second before the cue; Wilcoxon test over {pairs}, p < {flow.ALPHA}"
    draw_flow(table, trials.sites, step.measure, Gallery(folder, test, caveats))
    write_json(folder / "connectivity.json", result)
    return plain(result)


def _resolve(config: ConfigLike, overrides: tuple[Override, ...]) -> Config:
    """Resolve with a connectivity model, whose keys name the measure, whatever the preset's."""
    if last_value(gather(config, overrides), "model.name") in (_MODEL, "connectivity_tree"):
        return resolve(config, *overrides)
    return resolve(config, *overrides, {"model.name": _MODEL})


def _load(data: DataConfig) -> Trials:
    """Load trials that start with the baseline. Scaling and alignment would blur the contrast."""
    if data.window[1] <= 0:
        raise EegdlError(
            f"data.window={list(data.window)} ends before the cue, so it holds no task. "
            "Give the task's window; the second before the cue is added."
        )
    if data.align != "none" or data.normalize != "none":
        raise EegdlError(
            "Connectivity is compared between electrodes as they were recorded. "
            "Set data.align=none and data.normalize=none."
        )
    try:
        trials = load_trials(data.replace(window=(-BASELINE_SECONDS, data.window[1])))
    except WindowError as error:
        raise EegdlError(f"Connectivity also needs the second before each cue. {error}") from error
    if trials.table["tiled"].any():
        raise EegdlError(
            f"The recordings in {data.path} carry one label each, so nothing lies before a cue. "
            "Use recordings with a marker for each trial, named in data.events."
        )
    for note in trials.notes:
        notice(note)
    return trials


def _step(config: Config, sfreq: float) -> Connectivity:
    """Return the model's feature step, with its bands cut to what ``data.band`` lets through."""
    step = get_model(config.model.name).build({"sfreq": sfreq, "seed": 0}, config.model.options)[0]
    band_frequencies(step.bands, sfreq)
    low, high = config.data.band or (None, None)
    asked = step.bands or BANDS
    cut = {name: (max(a, low or a), min(b, high or b)) for name, (a, b) in asked.items()}
    step.bands = {name: (a, b) for name, (a, b) in cut.items() if a < b or (a, b) == asked[name]}
    if not step.bands:
        raise EegdlError("data.band filters out every band of model.bands. Set data.band=null.")
    if step.bands != asked:
        notice("Bands are cut to data.band; data.band=null gives them whole.")
    return step


def _segments(trials: Trials, data: DataConfig) -> tuple[np.ndarray, np.ndarray]:
    """Return the signal up to the cue, and as much of the task: each (trial, channel, time)."""
    cue = -trials.frame.start
    start = cue + round(max(data.window[0], 0) * trials.sfreq)
    length = min(cue, trials.frame.length - start)
    if length < 0.25 * trials.sfreq:
        raise EegdlError(
            f"data.window={list(data.window)} holds under 0.25 s after the cue. Widen it."
        )
    during = np.empty((len(trials), len(trials.channels), length), dtype=np.float32)
    for label in np.unique(trials.labels):
        rows = trials.labels == label
        during[rows] = flow.task_pieces(trials.signal[rows, :, start:], length)
    return trials.signal[..., cue - length : cue], during


def _paired(
    trials: Trials, name: str, means: list[np.ndarray], pairs: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return one class's values before and during the task, each (pair, band * path)."""
    rows = (trials.table["label"] == name).to_numpy()
    before, during = (side[rows] for side in means)
    if pairs == "subjects":
        subjects = trials.table["subject"].to_numpy()[rows]
        before, during = (
            pd.DataFrame(side).groupby(subjects).mean().to_numpy() for side in (before, during)
        )
    return before, during


def _caveats(trials: Trials, pairs: str, fewest: int, order: int | None) -> list[str]:
    n_subjects = trials.table["subject"].nunique()
    cases = {
        f"The trials of {n_subjects} subjects are pooled, so the p-values hold for these people "
        "only; --pairs subjects tests across people.": pairs == "trials" and n_subjects > 1,
        f"With {fewest} pair(s) in a class, no p-value can fall below {flow.ALPHA}: "
        f"add {pairs}.": 2.0 ** (1 - fewest) >= flow.ALPHA,
        "The autoregressive order is 1, which hardly tells the bands apart. Fewer data.channels "
        "allow more lags, and model.order sets them.": order == 1,
    }
    return [sentence for sentence, holds in cases.items() if holds]
