"""The places in a folder's names that could hold a field, and the pattern that says which do."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from eegdl.data.folders.guessing.parts import Part, parts_of
from eegdl.data.folders.listing import folded
from eegdl.data.folders.pattern import Field, compile_pattern, match_pattern
from eegdl.data.readers import suffix_of
from eegdl.errors import EegdlError, listed

_TYPES = {"number": ":d", "word": ":l"}
_WIDEST_FIELD = 9


def grouping(values: Iterable[object]) -> tuple[int, ...]:
    """Number values by first appearance, so that columns that sort files alike are equal."""
    numbers: dict[object, int] = {}
    return tuple(numbers.setdefault(value, len(numbers)) for value in values)


@dataclass(frozen=True, eq=False)
class Place:
    """One part of the names, or several that follow each other within a folder's or file's name."""

    positions: range
    parts: Sequence[Part]

    @cached_property
    def values(self) -> tuple[str, ...]:
        """Its text in each name."""
        return tuple(map("".join, zip(*(part.values for part in self.parts), strict=True)))

    @cached_property
    def grouping(self) -> tuple[int, ...]:
        """Per file, the number of its value."""
        return grouping(map(folded, self.values))

    @cached_property
    def varying_parts(self) -> list[Part]:
        """The parts that differ between names."""
        return [part for part in self.parts if part.varies]

    @property
    def count(self) -> int:
        """The number of different values."""
        return max(self.grouping) + 1

    @property
    def announced(self) -> Field | None:
        """The field that a word announces for it."""
        own = self.varying_parts or self.parts
        return own[0].announced if len(own) == 1 else None

    @property
    def initial(self) -> str:
        """The single letter before it that may mean a person."""
        return self.parts[0].initial

    @property
    def is_time(self) -> bool:
        """Whether only a date or a time varies in it."""
        return all(part.kind == "stamp" for part in self.varying_parts)

    def __str__(self) -> str:
        return listed(dict.fromkeys(self.values), 4)

    def determines(self, other: "Place") -> bool:
        """Say whether each of its values goes with one value of ``other`` only."""
        return len(set(zip(self.grouping, other.grouping, strict=True))) == self.count

    def overlaps(self, other: "Place") -> bool:
        """Say whether two places share a part."""
        return bool(set(self.positions) & set(other.positions))


Roles = Mapping[Field, Place]


class Scheme:
    """The names of some files, lined up part by part.

    Attributes:
        names: The paths from the folder.
        singles: A place for each part that can be a field by itself.
        places: Those that vary, with whole names of folders and files and with pairs of parts.
    """

    def __init__(self, names: Sequence[str], is_anchored: bool = False) -> None:
        self.names = names
        paths = [name[: len(name) - len(suffix_of(Path(name)))].split("/") for name in names]
        self._depth = min(map(len, paths)) - 1
        self._has_deeper_files = max(map(len, paths)) > self._depth + 1
        self._is_anchored = is_anchored or self._has_deeper_files
        levels = [[path[level] for path in paths] for level in (*range(self._depth), -1)]
        parts = [part for level, texts in enumerate(levels) for part in parts_of(texts, level)]
        self._parts = parts

        def place(first: int, last: int) -> Place:
            return Place(range(first, last + 1), parts[first : last + 1])

        singles = (place(i, i) for i, part in enumerate(parts) if part.kind != "separator")
        self.singles = [single for single in singles if all(single.values)]
        wholes: list[Place] = []
        pairs: list[Place] = []
        for level in range(len(levels)):
            own = [i for i, part in enumerate(parts) if part.level == level]
            wholes += [place(own[0], own[-1])] if own else []
            varying = [i for i in own if parts[i].varies and parts[i].kind != "stamp"]
            pairs += map(place, varying, varying[1:])
        ranked = [*wholes[:-1], *self.singles, *pairs, *wholes[-1:]]
        self.places = [own for own in ranked if own.count > 1 and all(own.values)]

    def pattern(self, roles: Roles, with_counters: bool) -> str | None:
        """Write a pattern with these fields; None if none reads them back.

        ``with_counters`` adds a session and a run, where the names have any.
        """
        suffixes = {suffix_of(Path(name)) for name in self.names}
        suffix = suffixes.pop() if len(suffixes) == 1 else ".*"
        for fields in (*[self._with_session_and_run(roles)] * with_counters, [*roles.items()]):
            for strictness in range(3):
                *folders, stem = (
                    self._written(fields, level, strictness) for level in range(self._depth + 1)
                )
                path = "/".join([*folders, *["**"] * self._has_deeper_files, stem + suffix])
                if self._reads_back(pattern := "/" * self._is_anchored + path, fields):
                    return pattern
        return None

    def _with_session_and_run(self, roles: Roles) -> list[tuple[Field, Place]]:
        """Add repeats of a field, an announced session and run, and then whatever else varies."""
        fields = [*roles.items()]
        free = [own for own in self.singles if not any(map(own.overlaps, roles.values()))]
        free.sort(key=lambda own: (not own.announced, own.count == 1, own.parts[0].kind == "word"))
        for place in free:
            field: Field | None
            part, taken = place.parts[0], dict(fields)
            twin = next((field for field, own in fields if own.values == place.values), None)
            if place.announced in (Field.SESSION, Field.RUN):
                field = place.announced if place.announced not in taken else None
            elif twin and (place.count > 1 or part.announced or part.initial):
                field = twin
            elif place.count == 1 or any(own.determines(place) for own in roles.values()):
                field = None
            elif part.level < self._depth or part.initial == "s":
                field = Field.SESSION if Field.SESSION not in taken else None
            else:  # Labelled files keep their time as the run, which tells the order of recording.
                is_run = part.kind != "stamp" or Field.LABEL in taken
                field = Field.RUN if is_run and Field.RUN not in taken else None
            fields += [(field, place)] if field else []
        return fields

    def _written(self, fields: list[tuple[Field, Place]], level: int, strictness: int) -> str:
        """Write one level of a pattern. Stricter ones add the fields' types, then all widths."""
        pieces = []
        for index, part in enumerate(self._parts):
            field, place = next(((f, p) for f, p in fields if index in p.positions), (None, None))
            widths = set(map(len, place.values if place else part.values))
            is_cut = any(own.is_cut for own in (place.parts if place else [part]))
            width = widths.pop() if len(widths) == 1 and (strictness > 1 or is_cut) else 0
            if part.level != level or (place and index != place.positions[0]):
                continue
            if place:
                kind = _TYPES.get(part.kind, "") if strictness and len(place.parts) == 1 else ""
                pieces.append(f"{{{field}{f':{width}' if 0 < width <= _WIDEST_FIELD else kind}}}")
            elif len({value.casefold() for value in part.values}) == 1:
                pieces.append(re.sub(r"[{}*?\\]", "?", part.values[0]))
            else:
                pieces.append("?" * width or "*")
        return re.sub(r"\*+", "*", "".join(pieces))

    def _reads_back(self, pattern: str, fields: list[tuple[Field, Place]]) -> bool:
        if re.search(r"\{\w+\}[{*]|\*\{\w+\}", pattern):
            return False  # It may fit these names by luck, but would not fit the next.
        try:
            compiled = compile_pattern(pattern)
        except EegdlError:  # Too many wildcards.
            return False
        return all(
            match_pattern(compiled, name) == {field: place.values[row] for field, place in fields}
            for row, name in enumerate(self.names)
        )
