"""The report's sections that a paradigm asks for: what the signal itself shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdl.analysis import class_averages
from eegdl.analysis.desynchronisation import power_change
from eegdl.analysis.spectra import RHYTHMS
from eegdl.analysis.unfiltered import as_trained_on
from eegdl.errors import EegdlError
from eegdl.evaluation.communication import score_by_repetitions
from eegdl.evaluation.finished import Finished
from eegdl.paradigms import PARADIGMS
from eegdl.reporting.figures import curves
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.scalp import rhythm_figure
from eegdl.runs.folder import file_name
from eegdl.text.wording import metric_value

_TOP_WITH_FLICKER, _TOP_WITH_MAINS = 45.0, 65.0
"""The Hz up to which spectra are drawn."""


class Section(NamedTuple):
    """Images by name, with a note on how to read them."""

    images: dict[str, str]
    note: str
    titled: bool = False
    """Each image's name stands above it."""


def signal_sections(gallery: Gallery, run: Finished) -> dict[str, Section]:
    """Return the paradigm's sections by title. One that cannot be drawn says why."""
    sections = {}
    for name in PARADIGMS[run.results["paradigm"]].figures:
        title, what, make = _SECTIONS[name]
        try:
            sections[title] = make(gallery, run)
        except EegdlError as error:
            sections[title] = Section({}, f"No {what} could be drawn. {error}")
    return sections


def _table(run: Finished) -> pd.DataFrame:
    """Return the tested trials with their ``unit``; a number is labelled by its half."""
    task, table = run.task, run.trials.assign(unit=run.task.design.units)
    if not task.is_regression:
        return table.assign(label=pd.Categorical(table["label"], task.classes))
    middle = np.median(task.unit_targets)
    halves = np.where(task.targets > middle, f"above {middle:.4g}", f"up to {middle:.4g}")
    return table.assign(label=halves)


def _intervals(run: Finished, averages: class_averages.Averages) -> str:
    over = "subject" if averages.over_subjects else run.task.unit
    return f"The shaded bands are 95 % intervals over {over}s."


def _desynchronisation(gallery: Gallery, run: Finished) -> Section:
    table = _table(run).astype({"label": str})
    change = power_change(run.config.data, table, run.results["checksums"])
    sizes = np.abs([list(bands.values()) for bands in change.classes.values()])
    limit = float(np.clip(5 * np.ceil(np.percentile(sizes, 99) / 5), 10, 100))
    titles = {name: f"{name}, {low:g}–{high:g} Hz" for name, (low, high) in RHYTHMS.items()}
    images = {
        name: gallery.add(
            f"desynchronisation-{file_name(name)}",
            f"{name}: power against {'the baseline' if change.baseline else 'the mean of classes'}",
            rhythm_figure(change.channels, {titles[b]: v for b, v in bands.items()}, limit),
        )
        for name, bands in change.classes.items()
    }
    against = "the mean of all classes, as there is no signal before a cue; blue is less power"
    if change.baseline:
        against = f"the {-change.baseline[0]:.1f} s before the cue; blue is desynchronisation"
    note = (
        f"Power from {change.task[0]:.1f} to {change.task[1]:.1f} s against {against}. Geometric "
        "mean over subjects, before any filter or cleaning"
        f"{', common average reference' * change.averaged}. The head is seen from above, with the "
        "nose at the top."
    )
    for name in sorted(set(table["label"]) - images.keys()):
        note += f" Class {name} has no signal before a cue, and so no map."
    return Section(images, note, titled=True)


def _averages(gallery: Gallery, run: Finished) -> Section:
    data, table = run.config.data, _table(run)
    source, _ = as_trained_on(data, table, run.results["checksums"])
    averages = class_averages.mean_responses(source, table, run.results["channels"], data.window[1])
    images = {
        name: gallery.add(
            f"response-{file_name(name)}",
            f"Mean response at {name}, 95 % intervals",
            curves.response_figure(averages, index),
        )
        for index, name in enumerate(averages.channels)
    }
    baseline = ", minus the mean before the stimulus" * bool(averages.points[0] < 0)
    note = (
        "The mean of each class at the channels where the classes differ most, from "
        "{:g} to {:g} Hz".format(*class_averages.RESPONSE_BAND)
        + f"{baseline}. Trials with over {class_averages.OUTLIER:g} times the usual range are "
        f"left out. {_intervals(run, averages)}"
    )
    return Section(images, note)


def _repetitions(gallery: Gallery, run: Finished) -> Section:
    task = run.task
    if task.is_regression or task.unit != "trial":
        raise EegdlError("Repetitions need classes that change from stimulus to stimulus.")
    scores = score_by_repetitions(task, run.predictions)
    if len(scores) < 2:
        raise EegdlError("There are too few test trials to average.")
    figure = curves.repetitions_figure(scores, task.metric, run.results["score"]["chance"])
    image = gallery.add("repetitions", "Score by repetitions (dotted: chance)", figure)
    values = "; ".join(
        f"{count}: {metric_value(task.metric, value)}" for count, value in scores.items()
    )
    note = (
        "The score when the outputs for several consecutive test trials of one class are "
        f"averaged, as a speller does for each symbol ({values}). The dotted line is chance."
    )
    return Section({"Score by repetitions": image}, note)


def _spectra(gallery: Gallery, run: Finished) -> Section:
    data, table = run.config.data, _table(run)
    source, _ = as_trained_on(data, table, run.results["checksums"])
    averages = class_averages.mean_spectra(source, table, run.results["channels"], data.window)
    flicker = sorted(set((data.frequencies or {}).values()))
    top = max(_TOP_WITH_FLICKER, 2.2 * max(flicker)) if flicker else _TOP_WITH_MAINS
    is_sampled = bool(table["label"].value_counts().max() > class_averages.MOST_SPECTRA)
    note = (
        "The power of the model's channels in each class, before any filter or cleaning. "
        + f"It rests on up to {class_averages.MOST_SPECTRA} trials per class. " * is_sampled
        + _intervals(run, averages)
        + f" The classes are the two halves of {run.task.classes[0]}." * run.task.is_regression
        + " The dotted lines are the flicker frequencies." * bool(flicker)
    )
    figure = curves.spectrum_figure(averages, top, flicker)
    image = gallery.add("spectra", "Spectra by class, with 95 % intervals", figure)
    return Section({"Spectra by class": image}, note)


_SECTIONS: dict[str, tuple[str, str, Callable[[Gallery, Finished], Section]]] = {
    "desynchronisation": ("Desynchronisation by class", "maps", _desynchronisation),
    "averages": ("Evoked responses by class", "averages", _averages),
    "repetitions": ("Score by repetitions", "curve", _repetitions),
    "spectra": ("Spectra by class", "spectra", _spectra),
}
