"""Trying a starter out: its trials, a split that they allow, and a model that the split allows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from eegdl.data.folders.listing import Listed
from eegdl.data.recording import Recording
from eegdl.data.sources.files import Files
from eegdl.data.splits import Fold, inner_groups, make_folds
from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import dry_run
from eegdl.design import Design
from eegdl.errors import EegdlError
from eegdl.schema import Config, DataConfig, SplitConfig
from eegdl.schema.base import is_plain_number
from eegdl.task import kind_of
from eegdl.workflows.inspection.classes import FEW_TRIALS
from eegdl.workflows.inspection.outline import Outline
from eegdl.workflows.inspection.survey import Settings, Survey

_SUBJECTS_FOR_TRANSFER = 5
_MOST_FOLDS = 10
_FEWEST_NUMBERS = 3


def cut_stand_ins(
    survey: Survey, outlines: Sequence[Outline], data: DataConfig
) -> tuple[Trials, set[Path]]:
    """Run the loader on stand-ins, without the steps that need samples.

    Args:
        survey: What was found.
        outlines: The recordings to train on.
        data: The starter's settings.

    Returns:
        The trials without their signal, and the files that give any.
    """
    data = data.replace(channels=None, ica="none", reject=None)
    sfreq = data.resample or min(outline.recording.sfreq for outline in outlines)
    used = {outline.path for outline in outlines}
    found = replace(survey.found, items=[item for item in survey.found.items if item.path in used])

    def read(item: Listed, _: DataConfig) -> list[Recording]:
        return [outline.stand_in(found.name_of(item.path)) for outline in survey.read[item.path]]

    catalog = Files(data, read, found).catalog()
    trials, names = dry_run(catalog, data.replace(resample=sfreq), sfreq)
    return trials, {path for path in used if found.name_of(path) in names}


def has_numbers(trials: Trials, data: DataConfig) -> bool:
    """Say whether the labels are numbers to predict: many, or mostly too rare to be classes."""
    if data.events or data.classes or not all(map(is_plain_number, trials.classes)):
        return False
    counts = trials.table["label"].iloc[Design.of(trials.table).first_trials].value_counts()
    are_rare = len(counts) >= _FEWEST_NUMBERS and counts.median() < 2 and not data.frequencies
    return are_rare or kind_of(trials.table, Config(data=data)) == "regression"


def first_split(trials: Trials, knows_people: bool) -> tuple[Settings, list[Fold]]:
    """Return the best split that the trials allow, with its folds. Raise the last refusal."""
    for split in _splits(trials, knows_people):
        try:
            folds = make_folds(trials, SplitConfig.model_validate(split))
        except EegdlError as error:
            refusal = error
            continue
        if all(trials.table["label"].iloc[fold.train].nunique() > 1 for fold in folds):
            return split, folds
        refusal = EegdlError("A fold would learn from one value alone. Add recordings.")
    raise refusal


def allows_search(trials: Trials, split: Settings, folds: Sequence[Fold]) -> bool:
    """Say whether every training side can hold out whole units and still learn from two labels.

    Args:
        trials: The starter's trials.
        split: Its ``split`` section.
        folds: The folds that this gives.
    """
    table, units = trials.table, Design.of(trials.table).units
    for fold in folds:
        groups = pd.Series(inner_groups(table, fold.train, SplitConfig.model_validate(split)))
        whole = groups.groupby(units[fold.train]).transform("first")
        spread = whole.groupby(table["label"].to_numpy()[fold.train]).nunique()
        if trials.is_regression:
            if whole.nunique() < 2 or len(spread) <= _FEWEST_NUMBERS:
                return False
        elif (spread > 1).sum() < 2:
            return False
    return True


def _splits(trials: Trials, knows_people: bool) -> Iterator[Settings]:
    """Prefer unseen subjects where there are enough, then unseen runs, then unseen blocks."""
    table = trials.table
    classes = table if not trials.is_regression else table.assign(label="")
    groups = classes.groupby(["subject", "label"])["group"].nunique().unstack(fill_value=0)
    count, fewest = len(groups), int(groups.min().min())
    across: Settings = {"scheme": "leave_one_subject_out"}
    if count > _MOST_FOLDS:
        across = {"scheme": "subject_kfold", "folds": _MOST_FOLDS}
    is_personal = Design.of(table).between_subjects
    is_needed = fewest < FEW_TRIALS or is_personal or not knows_people
    if count >= _SUBJECTS_FOR_TRANSFER or (count > 1 and is_needed):
        yield across
    if table.groupby("recording")["label"].nunique().max() > 1:
        yield {"scheme": "within_subject", "by": "run"}
        if fewest >= FEW_TRIALS:
            yield {"scheme": "within_subject", "by": "block", "folds": FEW_TRIALS}
    yield {"scheme": "within_subject", "by": "holdout"}
    if count > 1:
        yield across
