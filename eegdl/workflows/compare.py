"""``eegdl compare``: a ranking with its warnings, as tables and a plot."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.verdict import warnings
from eegdl.errors import listed
from eegdl.evaluation.compare import Comparison, RankedRun, open_runs, rank
from eegdl.evaluation.finished import Finished
from eegdl.reporting.tables import remarks, write_tables
from eegdl.storage import write_json
from eegdl.text.wording import counted


def compare(*runs: str | Path, out: str | Path | None = None) -> Comparison:
    """Rank runs that tested the same trials in the same folds, and test their differences.

    Args:
        runs: Finished run folders, or the folder of a grid.
        out: A folder for the comparison as JSON, CSV, Markdown and LaTeX, and its paired plot as
            PNG and SVG. Runs that differ in ``split.calibration`` are also drawn as a curve.

    Returns:
        The ranked ``runs``, their ``pairs``, ``friedman``, the ``caveats`` and ``warnings``; and
        ``out``.
    """
    finished = open_runs(runs)
    record, folder = rank(finished), None if out is None else Path(out).expanduser()
    record["warnings"][:0] = _warnings(finished)
    named = {Path(path).expanduser().resolve() for path in (*runs, *filter(None, [folder]))}
    curves = _calibration_curves(finished, record)
    is_choice = len(finished) > 1 and [len(finished)] != list(map(len, curves))
    if is_choice and {Path(run.path).resolve().parent for run in finished} <= named:
        record["warnings"].append(
            f"The best of a grid's {len(finished)} runs is chosen on the test folds, so its score "
            "is optimistic. To choose honestly, put the values under `search`."
        )
    if folder is not None:
        from eegdl.reporting.figures.gallery import Gallery
        from eegdl.reporting.figures.scores import calibration_figure, pairs_figure

        write_json(folder / "comparison.json", record)
        write_tables(record, folder)
        tested = f"{counted(record['n_subjects'], 'subject')}, {counted(record['n_folds'], 'fold')}"
        gallery = Gallery(folder, tested, remarks(record))
        gallery.add("comparison", "Runs on the same folds", pairs_figure(record), copy=True)
        if curves:
            figure = calibration_figure(curves, record["metric"])
            gallery.add("calibration", "Score after calibration", figure, copy=True)
    return {**record, "out": None if folder is None else str(folder)}


def _calibration_curves(runs: Sequence[Finished], record: Comparison) -> list[dict[int, RankedRun]]:
    """Return each set of runs that differ in ``split.calibration`` alone, by its value."""
    rows = {row["name"]: row for row in record["runs"]}
    curves: dict[str, dict[int, RankedRun]] = {}
    for run in runs:
        others = run.config.model_dump_json(exclude={"split": {"calibration", "scored_after"}})
        curves.setdefault(others, {})[run.config.split.calibration] = rows[run.name]
    return [curve for curve in curves.values() if len(curve) > 1]


def _warnings(runs: Sequence[Finished]) -> list[str]:
    """Warn once of each control. Runs on the same folds mostly have the same controls."""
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
