"""Whether two runs tested the same trials in the same folds, and if not, how they differ."""

from eegdl.configuration.settings import flatten
from eegdl.errors import EegdlError, listed
from eegdl.evaluation.finished import Finished, Trial
from eegdl.schema.base import natural_key
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.text.wording import counted


def check_paired(first: Finished, second: Finished) -> None:
    """Raise unless both runs tested the same trials, with the same labels, in the same folds."""
    difference = _trials(first, second) or _recordings(first, second) or _folds(first, second)
    if difference:
        settings = _settings(first, second)
        raise EegdlError(
            f"{first.name} and {second.name} cannot be paired: {difference}. "
            + (f"Their settings differ in {listed(settings, 6)}. " if settings else "")
            + "Train them on the same trials with the same split."
        )


def _describe(trial: Trial) -> str:
    return "subject {}, session {}, run {}, at {:g} s".format(*trial)


def _trials(first: Finished, second: Finished) -> str | None:
    ours, theirs = first.results["classes"], second.results["classes"]
    if set(ours) != set(theirs):
        return f"their classes differ ({listed(ours)} against {listed(theirs)})"
    alone = []
    for run, other in ((first, second), (second, first)):
        if extra := sorted(run.labels.keys() - other.labels.keys()):
            subjects = sorted({trial[0] for trial in extra}, key=natural_key)
            which = (
                f"of subject {listed(subjects, 6)}"
                if len(extra) > 1
                else f"({_describe(extra[0])})"
            )
            alone.append(f"only {run.name} tests {counted(len(extra), 'trial')} {which}")
    if alone:
        return f"their test trials differ; {'; '.join(alone)}"
    if changed := [trial for trial, label in first.labels.items() if second.labels[trial] != label]:
        count = counted(len(changed), "trial")
        return f"their labels differ in {count}, first {_describe(changed[0])}"
    return None


def _recordings(first: Finished, second: Finished) -> str | None:
    ours, theirs = first.results["checksums"], second.results["checksums"]
    changed = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
    if not changed and not set(ours.values()) & set(theirs.values()):
        changed = [*ours, *theirs]
    return (
        f"their trials come from different recordings ({listed(changed, 3)})" if changed else None
    )


def _folds(first: Finished, second: Finished) -> str | None:
    if len(first.folds) != len(second.folds):
        return f"their folds differ ({len(first.folds)} against {len(second.folds)} folds)"
    for (ours, number), (theirs, other) in zip(first.folds, second.folds, strict=True):
        if ours != theirs:
            one, two = (
                listed(run.results["folds"][fold]["test_subjects"], 6)
                for run, fold in ((first, number), (second, other))
            )
            instead = f"subject {two}" if one != two else "other trials of theirs"
            return (
                f"their folds differ; fold {number} of {first.name} tests subject {one}, and "
                f"fold {other} of {second.name} tests {instead}"
            )
    return None


def _settings(first: Finished, second: Finished) -> list[str]:
    ours, theirs = (
        dict(flatten(run.config.model_dump(mode="json", include={"data", "split"})))
        for run in (first, second)
    )
    return [
        f"{key} ({ours[key]} against {theirs[key]})".replace("None", "null")
        for key in ours
        if ours[key] != theirs.get(key, ours[key])
        and (key not in SCHEMA_KEYS or SCHEMA_KEYS[key].stage.changes_test_trials)
    ]
