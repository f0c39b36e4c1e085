"""A comparison as tables of text, and those as CSV, Markdown and LaTeX."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegdl.evaluation.compare import Comparison, Pair
from eegdl.metrics import METRICS
from eegdl.storage import as_cell, write_text
from eegdl.text.wording import (
    ABSENT,
    counted,
    duration,
    metric_heading,
    metric_interval,
    metric_value,
    number,
    one_line,
    p_equals,
    p_value,
)

_LATEX = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # Else an argument of the \\ before them.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MARKDOWN = re.compile(r"[\\`*\[\]|~$&#]|<(?![\d.]+$)|>|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Table:
    """Cells as they are shown. The first two columns name a row; the others hold numbers."""

    headings: list[str]
    rows: list[list[str]]
    note: str


def tables(comparison: Comparison) -> list[Table]:
    """Return the ranking and, for two runs or more, the pairs."""
    return [_ranking(comparison), *([_pairs(comparison)] if comparison["pairs"] else [])]


def remarks(comparison: Comparison) -> list[str]:
    """Return the sentences that go with every form of a comparison."""
    return [*comparison["caveats"], *comparison["warnings"]]


def _ranking(comparison: Comparison) -> Table:
    runs, metric = comparison["runs"], comparison["metric"]
    with_kappa = metric != "kappa" and any(run["kappa"] is not None for run in runs)
    rows = [
        [
            str(run["rank"]),
            run["name"],
            metric_value(metric, run["score"]["value"], unit=False),
            metric_interval(metric, run["score"]["interval"]),
            *[number(run["kappa"])] * with_kappa,
            f"{run['n_parameters']:,}" if run["n_parameters"] else ABSENT,
            duration(run["train_seconds"]),
        ]
        for run in runs
    ]
    unit = runs[0]["score"]["unit"]
    how = "counts one decision per subject" if unit == "subject" else "is the mean over subjects"
    how += f", with one decision per {unit}" * (unit in ("block", "recording"))
    over = " or ".join(sorted({run.get("interval_over", "subjects") for run in runs}))
    how += f", its interval is over {over}" * (metric == "accuracy")
    note = (
        f"{counted(comparison['n_trials'], 'test trial')}, "
        f"{counted(comparison['n_subjects'], 'subject')}, "
        f"{counted(comparison['n_folds'], 'fold')}; "
        f"chance {metric_value(metric, comparison['chance'])}. "
        f"The {METRICS[metric].title} {how}, and training time is summed over folds."
    )
    if friedman := comparison["friedman"]:
        note += (
            f" Friedman test: chi-squared({friedman['df']}) = {friedman['statistic']:.1f}, "
            f"{p_equals(friedman['p'])}, Kendall's W = {friedman['kendalls_w']:.2f}."
        )
    headings = ["Rank", "Run", metric_heading(metric), "95 % interval", *["Kappa"] * with_kappa]
    return Table([*headings, "Parameters", "Training"], rows, note)


def _pairs(comparison: Comparison) -> Table:
    rows = [
        [
            pair["first"],
            pair["second"],
            metric_value(comparison["metric"], pair["difference"], unit=False),
            metric_interval(comparison["metric"], pair["interval"]),
            number(pair["cohens_dz"]),
            number(pair["rank_biserial"]),
            *map(p_value, _p_values(pair)),
        ]
        for pair in comparison["pairs"]
    ]
    headings = ["Run", "Against", "Gain", "95 % interval", "dz", "r"]
    headings += ["p t", "p corr.", "p Wilc.", "p Holm"]
    note = (
        f"The gain is in {METRICS[comparison['metric']].title}. Cohen's dz and the rank-biserial r "
        f"are over the subjects' {METRICS[comparison['subject_metric']].title}. The last four "
        "columns are two-sided p-values: the paired t-test over folds, plain and corrected for "
        "overlapping training sets; Wilcoxon over subjects, plain and Holm-adjusted over the pairs."
    )
    return Table(headings, rows, note)


def _p_values(pair: Pair) -> list[float | None]:
    tests, wilcoxon = (pair["t_test"], pair["corrected_t_test"]), pair["wilcoxon"]
    adjusted = wilcoxon["p_holm"] if wilcoxon else None
    return [*(test["p"] if test else None for test in (*tests, wilcoxon)), adjusted]


def as_markdown(comparison: Comparison) -> str:
    """Return pipe tables, each with its note, and the remarks."""

    def escape(text: str) -> str:
        entities = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
        return _MARKDOWN.sub(lambda found: entities.get(found[0], "\\" + found[0]), one_line(text))

    blocks = []
    for table in tables(comparison):
        head, *rows = (f"| {' | '.join(map(escape, r))} |" for r in [table.headings, *table.rows])
        rule = "|---|---|" + "--:|" * (len(table.headings) - 2)
        blocks += ["\n".join([head, rule, *rows]), table.note]
    return "\n\n".join([*blocks, *map(escape, remarks(comparison))]) + "\n"


def as_latex(comparison: Comparison) -> str:
    """Return ``table`` environments that need no package, with the remarks in their captions."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in one_line(text))

    lines = []
    for table in tables(comparison):
        head, *rows = (" & ".join(map(escape, r)) + r" \\" for r in [table.headings, *table.rows])
        lines += [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{escape(' '.join([table.note, *remarks(comparison)]))}}}",
            rf"\begin{{tabular}}{{ll{'r' * (len(table.headings) - 2)}}}",
            *(r"\hline", head, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)


def _csv(rows: list[dict[str, Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(rows[0])
    writer.writerows(map(as_cell, row.values()) for row in rows)
    return buffer.getvalue().replace("\r\n", "\n")


def _ends(interval: list[float] | None, name: str = "interval") -> dict[str, float | None]:
    return dict(zip((f"{name}_low", f"{name}_high"), interval or (None, None), strict=True))


def as_csv(comparison: Comparison) -> str:
    """Return the ranking, with unrounded fractions. ``interval_*`` are of the accuracy."""
    runs: list[Any] = comparison["runs"]
    return _csv(
        [
            {
                **{key: run[key] for key in ("rank", "name", "model", "accuracy")},
                **_ends(run["interval"]),
                **{key: run[key] for key in ("kappa", "n_parameters", "train_seconds")},
                "caveats": " ".join([*run["caveats"], *comparison["warnings"]]),
                **{key: run["score"][key] for key in ("metric", "value", "chance", "p")},
                **_ends(run["score"]["interval"], "value"),
            }
            for run in runs
        ]
    )


def _pairs_csv(comparison: Comparison) -> str:
    statistics = {"t_test": "t", "corrected_t_test": "t", "wilcoxon": "statistic"}
    pairs: list[Any] = comparison["pairs"]
    return _csv(
        [
            {
                **{key: pair[key] for key in ("first", "second", "difference")},
                **_ends(pair["interval"]),
                **{key: pair[key] for key in ("cohens_dz", "rank_biserial")},
                **{
                    f"{test}_{key}": (pair[test] or {}).get(key)
                    for test, statistic in statistics.items()
                    for key in (statistic, "p", "p_holm")
                },
                "caveats": " ".join(remarks(comparison)),
            }
            for pair in pairs
        ]
    )


FORMATS: dict[str, Callable[[Comparison], str]] = {
    "csv": as_csv,
    "markdown": as_markdown,
    "latex": as_latex,
}


def write_tables(comparison: Comparison, folder: Path) -> None:
    """Write a comparison in every format."""
    write_text(folder / "comparison.csv", as_csv(comparison))
    write_text(folder / "comparison.md", as_markdown(comparison))
    write_text(folder / "comparison.tex", as_latex(comparison))
    if comparison["pairs"]:
        write_text(folder / "comparison-pairs.csv", _pairs_csv(comparison))
    else:
        (folder / "comparison-pairs.csv").unlink(missing_ok=True)
