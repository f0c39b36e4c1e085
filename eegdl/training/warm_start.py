"""Starting from stored weights, without letting them bring the test data along."""

from typing import NamedTuple, NoReturn

import numpy as np

from eegdl.data.copies.fingerprints import Fingerprints, recognise, take_fingerprints
from eegdl.data.extra import extra_studies
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import edited_code, stored_fingerprints, stored_model
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.ready import is_ready
from eegdl.models.ready.caps import start_from_ready
from eegdl.models.registry import is_network
from eegdl.runs.folder import RunFolder
from eegdl.runs.provenance import initial_file, provenance
from eegdl.schema import Config
from eegdl.text.wording import counted
from eegdl.training.own.checkpoints import WEIGHTS_KEY, load_checkpoint, read_start

# In these sources a subject's name means the same person in every run.
PUBLIC_SOURCES = ("physionet", "bciiv2a", "bciiv2b", "moabb")


class History(NamedTuple):
    """What some weights have learnt from, as ``Decoder`` holds it."""

    seen: dict[str, list[str]]
    fingerprints: list[Fingerprints | None]


def warm_start(classifier: NetworkClassifier, trials: Trials) -> list[str]:
    """Load ``train.init`` into every member, and return what the user should know of it."""
    config = classifier.config
    if is_ready(config.train.init):
        return start_from_ready(classifier, str(config.train.init), trials.sites)
    path = initial_file(config.train.init or "")
    stored = read_start(path)
    earlier, signature = stored_model(stored, path)
    is_checkpoint = WEIGHTS_KEY in stored  # Its weights are matched by name, for any model.
    for what, then, now in (
        ("model", (config if is_checkpoint else earlier).model.name, config.model.name),
        ("channels", signature.channels, trials.channels),
        ("rate", signature.sfreq, trials.sfreq),
    ):
        if then != now:
            raise EegdlError(
                f"train.init={path} has {what} {then}, and this run has {now}. "
                "Give model.name, data.channels and data.resample the same values."
            )
    if is_checkpoint:
        return load_checkpoint(classifier, stored, path)
    misfits = classifier.start_from_stored(stored["state"])
    if misfits and len(signature.classes) == len(trials.classes):
        raise EegdlError(
            f"The weights {listed(misfits, 4)} in train.init={path} have other shapes than "
            "this run's. Use the same model options and the same window length."
        )
    notes = []
    if changed := edited_code(stored, config):
        notes.append(f"The network's code has changed since {path} was trained: {listed(changed)}.")
    if signature.classes != trials.classes:
        notes.append(
            f"{path} was trained for {listed(signature.classes)}. "
            + (
                f"{listed(misfits, 4)} start afresh."
                if misfits
                else "Its outputs are taken in order."
            )
        )
    return notes


def refuse_known_trials(run: RunFolder, tested: np.ndarray) -> bool:
    """Raise if ``train.init`` has learnt from the trials ``tested``, or from their recordings.

    Return whether single trials could be checked, for every stage of that training.
    """
    config, trials = run.config, run.trials()
    path, (seen, fingerprints) = config.train.init, _initial_history(config)
    subjects = trials.table["subject"].to_numpy()
    by_name = config.split.by_subject and config.data.source in PUBLIC_SOURCES
    kinds = ["recordings", "subjects"] if by_name else ["recordings"]

    def refuse(subject: str, evidence: str = "") -> NoReturn:
        raise EegdlError(
            f"train.init={path} was trained on subject {subject}{evidence}, whom this run tests: "
            "the score would leak. Leave that subject out of data.subjects, or use other weights."
        )

    for subject in dict.fromkeys(subjects[tested]):
        held = provenance(config, trials, tested[subjects[tested] == subject])
        if any(set(held[kind]) & set(seen.get(kind, ())) for kind in kinds):
            refuse(subject)
    found = [
        recognise(stage, run.raw_trials(), tested) if stage else None for stage in fingerprints
    ]
    for known in found:
        if known is not None and len(known):
            count = int(np.sum(subjects[known] == subjects[known[0]]))
            refuse(subjects[known[0]], f" (it recognises {counted(count, 'trial')})")
    return all(known is not None for known in found)


def history_of(config: Config, trials: Trials, raw: Trials | None, rows: np.ndarray) -> History:
    """Return what a model learns from some trials.

    Args:
        config: The run's configuration.
        trials: Its preprocessed trials.
        raw: The same before preprocessing; None if they were made by hand.
        rows: The positions of the training and validation trials.
    """
    fingerprints = None if raw is None else take_fingerprints(raw, rows)
    return History(provenance(config, trials, rows), [fingerprints])


def history_after(run: RunFolder, fold: Fold) -> History:
    """Return what a fold's model will have learnt from, ``data.extra`` and ``train.init`` too."""
    config, trials, rows = run.config, run.trials(), np.union1d(fold.train, fold.validation)
    has_weights = is_network(config.model.name)  # No other model can be trained further.
    own = history_of(config, trials, run.raw_trials() if has_weights and trials.key else None, rows)
    for study in extra_studies(config.data, trials):
        its_config = config.model_copy(update={"data": study.data})
        raw = study.raw() if has_weights else None
        own = joined(own, history_of(its_config, study.trials, raw, study.rows))
    if not has_weights:
        return History(own.seen, [])
    return joined(own, _initial_history(config)) if config.train.init else own


def joined(first: History, second: History) -> History:
    """Return two histories as one, without repeats."""
    seen = {
        kind: list(dict.fromkeys([*first.seen.get(kind, ()), *second.seen.get(kind, ())]))
        for kind in first.seen | second.seen
    }
    added = [stage for stage in second.fingerprints if stage not in first.fingerprints]
    return History(seen, first.fingerprints + added)


def _initial_history(config: Config) -> History:
    path = initial_file(config.train.init or "")
    stored = read_start(path)
    stored_model(stored, path)
    return History(stored["seen"], stored_fingerprints(stored))
