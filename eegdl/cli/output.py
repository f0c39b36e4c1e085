"""Output that several commands share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from eegdl.errors import tally

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.runs.records import Score

_USUAL_WIDTH = 80


def text_width(console: Console) -> int:
    """Return the terminal's columns; for a pipe or a file, the usual 80."""
    return console.width if console.is_terminal else _USUAL_WIDTH


def wrapped(text: str, width: int, indent: int = 0) -> str:
    """Break text between words.

    Args:
        text: One paragraph.
        width: The most characters in a line, besides the indentation.
        indent: The number of spaces before each line after the first.
    """
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return f"\n{' ' * indent}".join(lines)


def is_plain_accuracy(score: Score) -> bool:
    """Say whether a score is the accuracy over trials, so that it stands beside their shares."""
    return (score["metric"], score["unit"]) == ("accuracy", "trial")


def show_caveats(caveats: Iterable[str], console: Console) -> None:
    """Print what a result rests on, one line per caveat."""
    for caveat in caveats:
        console.print(caveat, style="yellow", soft_wrap=True)


def show_skipped(skipped: dict[str, int], console: Console) -> None:
    """Print the counts of what was left out, by reason, if anything was."""
    if skipped:
        reasons = tally(skipped)
        show_caveats([f"Skipped {sum(skipped.values())} ({reasons})."], console)
