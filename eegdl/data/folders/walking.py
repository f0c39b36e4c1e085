"""Walking a user's folders."""

import os
from collections.abc import Iterator
from pathlib import Path


def walk_once(root: Path) -> Iterator[tuple[str, list[str], list[str]]]:
    """Like ``os.walk`` in sorted order, following links but entering no folder twice."""
    visited = set()
    for folder, children, files in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            children.clear()
            continue
        visited.add(real)
        children.sort()
        yield folder, children, files
