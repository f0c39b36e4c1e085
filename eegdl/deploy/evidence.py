"""What a run has shown about one of its models: the score that describes it, and the verdict.

A model takes this along in ``Decoder.notes``, so that no way of exporting or using it loses it.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from eegdl.runs.records import Score, Verdict
from eegdl.storage import plain
from eegdl.text.wording import score_line

if TYPE_CHECKING:
    from eegdl.evaluation.finished import Finished
    from eegdl.models.decoder import Decoder
    from eegdl.runs.folder import RunFolder

_NOTES_KEY = "evidence"
_WITHOUT_RUN = "A file of weights holds no score; its run folder does."


class Evidence(NamedTuple):
    """A score and what it was measured on; or None, and why no score describes the model."""

    score: Score | None
    score_note: str
    run: Verdict | None = None
    """The verdict on the model's whole run, if that is known."""
    classes_by_frequency: Sequence[str] = ()
    """The order in which the run broke ties between classes, if that is known."""

    def doubts(self) -> list[str]:
        """Return what the run's verdict says against the model, for wherever that is used."""
        if self.run is None:
            return []
        from eegdl.evaluation.significance import ALPHA

        score, found = self.run["score"], []
        if reason := score.get("untested"):
            found.append(f"Its run could not be tested against chance. {reason}")
        elif score["p"] >= ALPHA:
            found.append(f"Its run was not shown to beat chance: {score_line(score)}.")
        return [*found, *(f"Its run warned: {warning}" for warning in self.run["warnings"])]


def evidence_of(decoder: "Decoder") -> Evidence:
    """Return the evidence that a model carries."""
    evidence = Evidence(
        **decoder.notes.get(_NOTES_KEY, {"score": None, "score_note": _WITHOUT_RUN})
    )
    if decoder.notes.get("finetuned"):
        return Evidence(None, "It was fine-tuned after its run was scored.", evidence.run)
    return evidence


def with_evidence(decoder: "Decoder", evidence: Evidence) -> "Decoder":
    """Return a model that carries this evidence, also into the file that it is saved to."""
    return replace(decoder, notes={**decoder.notes, _NOTES_KEY: plain(evidence._asdict())})


def evidence_for(run: "RunFolder", fold: int | None) -> Evidence:
    """Return the evidence for a fold's model, or for that of all subjects or of ``run.subject``."""
    if (finished := _finished(run)) is None:
        return Evidence(None, "Its run is not finished.")
    return _evidence(finished, *_score_of(finished, fold, run.subject))


def _evidence(finished: "Finished", score: Score | None, note: str) -> Evidence:
    order = finished.results.get("classes_by_frequency", ())
    return Evidence(score, note, finished.verdict, order)


def _score_of(
    finished: "Finished", fold: int | None, subject: str | None
) -> tuple[Score | None, str]:
    table, split = finished.table, finished.config.split
    if fold is not None:
        rows, note = table["fold"] == fold, "This is the model's own score on its test trials."
    elif split.train_trials:
        return None, f"The run scored models of only {split.train_trials} trials."
    elif split.calibration:
        return None, "The run scored models that had learnt from each test person's first trials."
    elif split.by_subject and subject:
        return None, "The run scored models of other people, not of one person."
    elif split.by_subject:
        rows = table["fold"].notna()
        note = (
            "The score comes from models that were trained in the same way on fewer subjects, and "
            "tested on the others."
        )
    elif subject or table["subject"].nunique() == 1:
        rows = table["subject"] == (subject or table["subject"].iloc[0])
        note = (
            "The score comes from models that were trained in the same way on a part of this "
            "person's trials, and tested on the rest."
        )
    else:
        return None, "The run scored a separate model for each person."
    if not rows.any():
        return None, "The run tested no trial of this person."
    score = finished.verdict_on(rows.to_numpy())["score"]
    if score["value"] is None:
        return None, f"Its test trials do not define {score['metric']}."
    return score, note


def evidence_beside(file: Path) -> Evidence | None:
    """Return the evidence for a ``model.pt`` that still lies in its finished run, if it does."""
    from eegdl.runs.folder import RunFolder

    folds = file.resolve().parent.parent
    if (file.name, folds.name) != ("model.pt", "folds"):
        return None
    is_run = (folds.parent / "config.yaml").exists()
    finished = _finished(RunFolder.open(folds.parent)) if is_run else None
    return _evidence(finished, None, _WITHOUT_RUN) if finished else None


def store_verdict(run: "RunFolder", folders: list[Path] | None = None) -> None:
    """Write a verdict that casts doubt on the score into the run's files of weights.

    They were saved before the run was judged, and may be copied out of it.

    Args:
        run: A run. Nothing is done until it is finished.
        folders: The folders of the models; by default those of all its fits.
    """
    finished = _finished(run)
    if not finished or not (
        finished.verdict["warnings"] or "untested" in finished.verdict["score"]
    ):
        return
    from eegdl.models.weights import read_weights, write_weights

    evidence = plain(_evidence(finished, None, _WITHOUT_RUN)._asdict())
    for folder in folders or (run.path / "folds").iterdir():
        if (folder / "fit.json").exists():
            content = read_weights(folder / "model.pt")
            content["notes"][_NOTES_KEY] = evidence
            write_weights(folder / "model.pt", content)


def _finished(run: "RunFolder") -> "Finished | None":
    from eegdl.evaluation.finished import Finished  # An ONNX file is opened without SciPy's tests.

    return Finished.of(run) if (run.path / "results.json").exists() else None
