"""``eegdl compare``: a ranking with its warnings, as tables and a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegdl.auditing.verdict import eyes_warning
from eegdl.errors import listed
from eegdl.evaluation.compare import open_runs, rank
from eegdl.evaluation.pairing import Finished
from eegdl.reporting.tables import write_tables
from eegdl.storage import write_json
from eegdl.text.wording import percent


def compare(*runs: str | Path, out: str | Path | None = None) -> dict[str, Any]:
    """Rank runs that tested the same trials in the same folds, and test their differences.

    Args:
        runs: Finished run folders, or the folder of a grid.
        out: A folder for the comparison as JSON, CSV, Markdown and LaTeX, and its paired plot.

    Returns:
        The ranked ``runs``, their ``pairs``, ``friedman`` and the ``caveats``; and ``out``.
    """
    finished = open_runs(runs)
    record = {**rank(finished), "warnings": _warnings(finished)}
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        from eegdl.reporting.figures.scores import draw_pairs

        write_json(folder / "comparison.json", record)
        write_tables(record, folder)
        draw_pairs(record, folder / "comparison.png")
    return {**record, "out": None if folder is None else str(folder)}


def _warnings(runs: Sequence[Finished]) -> list[str]:
    concerned: dict[str, list[str]] = {}
    for run in runs:
        if eyes_warning(run.results):
            concerned.setdefault(percent(run.results["eyes"]["accuracy"]), []).append(run.name)
    return [
        f"The eyes alone score {score} on these folds, near or above "
        f"{'every run' if len(names) == len(runs) else listed(names)}."
        for score, names in concerned.items()
    ]
