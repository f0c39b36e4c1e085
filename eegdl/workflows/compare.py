"""``eegdl compare``: a ranking with its warnings, as tables and a plot."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.verdict import warnings
from eegdl.errors import listed
from eegdl.evaluation.compare import Comparison, open_runs, rank
from eegdl.evaluation.finished import Finished
from eegdl.reporting.tables import remarks, write_tables
from eegdl.storage import write_json
from eegdl.text.wording import counted


def compare(*runs: str | Path, out: str | Path | None = None) -> Comparison:
    """Rank runs that tested the same trials in the same folds, and test their differences.

    Args:
        runs: Finished run folders, or the folder of a grid.
        out: A folder for the comparison as JSON, CSV, Markdown and LaTeX, and its paired plot as
            PNG and SVG.

    Returns:
        The ranked ``runs``, their ``pairs``, ``friedman``, the ``caveats`` and ``warnings``; and
        ``out``.
    """
    finished = open_runs(runs)
    record, folder = rank(finished), None if out is None else Path(out).expanduser()
    record["warnings"][:0] = _warnings(finished)
    named = {Path(path).expanduser().resolve() for path in (*runs, *filter(None, [folder]))}
    if len(finished) > 1 and {Path(run.path).resolve().parent for run in finished} <= named:
        record["warnings"].append(
            f"The best of a grid's {len(finished)} runs is chosen on the test folds, so its score "
            "is optimistic. To choose honestly, put the values under `search`."
        )
    if folder is not None:
        from eegdl.reporting.figures.gallery import Gallery
        from eegdl.reporting.figures.scores import pairs_figure

        write_json(folder / "comparison.json", record)
        write_tables(record, folder)
        tested = f"{counted(record['n_subjects'], 'subject')}, {counted(record['n_folds'], 'fold')}"
        gallery = Gallery(folder, tested, remarks(record))
        gallery.add("comparison", "Runs on the same folds", pairs_figure(record), copy=True)
    return {**record, "out": None if folder is None else str(folder)}


def _warnings(runs: Sequence[Finished]) -> list[str]:
    """Warn once of each control. The runs share their folds, so their controls score alike."""
    concerned: dict[str, list[str]] = {}
    for run in runs:
        for name, finding in run.results["controls"].items():
            if warnings(run.results["score"], {name: finding}):
                line = f"{CONTROLS[name].summary(finding)} on these folds"
                concerned.setdefault(line, []).append(run.name)
    return [
        f"{line}, which puts {'every run' if len(names) == len(runs) else listed(names)} in doubt."
        for line, names in concerned.items()
    ]
