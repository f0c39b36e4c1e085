"""Which of a run's scores, if any, describes one of its models."""

from typing import NamedTuple

from eegdl.evaluation.finished import Finished
from eegdl.evaluation.score import judge
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Score
from eegdl.storage import plain


class Evidence(NamedTuple):
    """A score and what it was measured on; or None, and why no score describes the model."""

    score: Score | None
    score_note: str
    score_caveats: tuple[str, ...] = ()


WITHOUT_RUN = Evidence(None, "A file of weights holds no score; its run folder does.")
FINETUNED = Evidence(None, "It was fine-tuned after its run was scored.")


def evidence_for(run: RunFolder, fold: int | None) -> Evidence:
    """Return the evidence for a fold's model, or for that of all subjects or of ``run.subject``."""
    if not (run.path / "results.json").exists():
        return Evidence(None, "Its run is not finished.")
    finished, split = Finished.of(run), run.config.split
    table = finished.table
    if fold is not None:
        rows, note = table["fold"] == fold, "It is this very model's score on its test trials."
    elif split.train_trials:
        return Evidence(None, f"The run scored models of only {split.train_trials} trials.")
    elif split.by_subject and run.subject:
        return Evidence(None, "The run scored models of other people, not of one person.")
    elif split.by_subject:
        rows = None
        note = "It is that of models trained likewise on fewer subjects, and tested on the others."
    elif run.subject or table["subject"].nunique() == 1:
        rows = table["subject"] == (run.subject or table["subject"].iloc[0])
        note = (
            "It is that of models trained likewise on a part of this person's trials, and tested "
            "on the rest."
        )
    else:
        return Evidence(None, "The run scored a separate model for each person.")
    if rows is None or rows.all():
        score = finished.results["score"]
    else:
        score = plain(judge(finished.task, finished.predictions.subset(rows.to_numpy())))
    if score["value"] is None:
        return Evidence(None, f"Its test trials do not define {score['metric']}.")
    return Evidence(score, note, tuple(run.caveats()))
