"""Starting from stored weights, without letting them bring the test data along."""

from pathlib import Path

from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import stored_model
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.weights import read_weights
from eegdl.notices import notice
from eegdl.runs.provenance import provenance
from eegdl.schema import Config

# In these sources a subject's name means the same person in every run.
_PUBLIC = ("physionet", "bciiv2a", "bciiv2b", "moabb")


def initial_file(config: Config) -> Path:
    """Return the model file that ``train.init`` names."""
    path = Path(config.train.init or "")
    if path.is_dir() and not (path / "folds" / "all" / "model.pt").exists():
        raise EegdlError(
            f"train.init={path} has no model fitted on all subjects. "
            "Make it with `eegdl export`, or name a fold's model.pt."
        )
    return path / "folds" / "all" / "model.pt" if path.is_dir() else path


def warm_start(classifier: NetworkClassifier, trials: Trials) -> None:
    """Load ``train.init`` into every member."""
    config = classifier.config
    path = initial_file(config)
    stored = read_weights(path)
    earlier, signature = stored_model(stored, path)
    for what, then, now in (
        ("model", earlier.model.name, config.model.name),
        ("channels", signature.channels, trials.channels),
        ("rate", signature.sfreq, trials.sfreq),
    ):
        if then != now:
            raise EegdlError(
                f"train.init={path} has {what} {then}, and this run has {now}. "
                "Give model.name, data.channels and data.resample the same values."
            )
    members = stored["state"]["members"]
    for number, member in enumerate(classifier.members):
        own, weights = member.state_dict(), members[number % len(members)]
        misfits = [
            k
            for k in own | weights
            if k not in own or k not in weights or own[k].shape != weights[k].shape
        ]
        if misfits and len(signature.classes) == len(trials.classes):
            raise EegdlError(
                f"The weights {listed(misfits, 4)} in train.init={path} have other shapes than "
                "this run's. Use the same model options and the same window length."
            )
        member.load_state_dict({k: v for k, v in weights.items() if k not in misfits}, strict=False)
    if signature.classes != trials.classes:
        notice(
            f"{path} was trained for {listed(signature.classes)}. "
            + (
                f"{listed(misfits, 4)} start afresh."
                if misfits
                else "Its outputs are taken in order."
            )
        )


def inherited_provenance(config: Config, trials: Trials, fold: Fold) -> dict[str, list[str]]:
    """Return what ``train.init`` has learnt from, unless that includes the fold's test side."""
    path = initial_file(config)
    stored = read_weights(path)
    stored_model(stored, path)
    seen = stored["seen"]
    by_name = config.split.by_subject and config.data.source in _PUBLIC
    subjects = trials.table["subject"].to_numpy()[fold.test]
    for subject in dict.fromkeys(subjects):
        held = provenance(config, trials, fold.test[subjects == subject])
        kinds = ["recordings", "subjects"] if by_name else ["recordings"]
        if any(set(held[kind]) & set(seen.get(kind, ())) for kind in kinds):
            raise EegdlError(
                f"train.init={path} was trained on subject {subject}, whom this run tests: the "
                "score would leak. Leave that subject out of data.subjects, or use other weights."
            )
    return seen
