"""Labels from a table with one row per person or file, such as the `participants.tsv` of BIDS."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePath, PureWindowsPath

from eegdl.data.folders.accounting import MOST_NAMES
from eegdl.data.folders.listing import Found, Listed, folded
from eegdl.data.folders.manifest import (
    FILE,
    FINDINGS,
    SESSION,
    SUBJECT,
    first_rows,
    labels_in,
    unused_columns,
)
from eegdl.data.readers.draft import marker_name
from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError, listed, suggest
from eegdl.text.tables import Table, column_key, read_table

_PERSON = (
    *SUBJECT,
    *("subjectid", "participantid", "subj_id", "sub_id", "patient", "patient_id", "patientid"),
    *("id", "pid", "code", "name"),
    *FILE,
)
_DEEPEST = 2
_NUMBERED = re.compile(r"\D*([0-9]+)\D*")


def participant_tables(found: Found, files: Iterable[Path]) -> list[Table]:
    """Read the tables near the top of a folder that name people or files, the usual first."""
    taken = {*found.tables, *(item.path for item in found.items)}
    tables = []
    for path in sorted(files, key=lambda path: path.stem.lower() != "participants"):
        near = len(Path(found.name_of(path)).parts) <= _DEEPEST
        if near and path not in taken and any(row & set(_PERSON) for row in first_rows(path)):
            try:
                tables.append(read_table(path, _PERSON))
            except EegdlError:
                if path.stem.lower() == "participants":
                    raise
    return tables


def people_in(table: Table) -> set[str]:
    """Return whom a table lists, spelled as subjects are compared."""
    return {_key(marker_name(cell)) for cell in table.text(table.find(*_PERSON)) if cell}


def label_columns(table: Table) -> list[str]:
    """Return the names of a table's columns that could be a target."""
    identities = {*_PERSON, *SESSION, "run", "events", FINDINGS}
    return [name for name in table.header if name and column_key(name) not in identities]


def label_from_table(found: Found, files: Iterable[Path], target: str) -> None:
    """Give each recording its subject's value in a table, or no label where the table has none.

    Args:
        found: The recordings, which are changed in place.
        files: The files among which the table is looked for.
        target: The name of the column.
    """
    table = _table_with(found, participant_tables(found, files), target)
    person, session, column = table.find(*_PERSON), table.find(*SESSION), table.find(target)
    people = [marker_name(cell) for cell in table.text(person)]
    paths = [PureWindowsPath(name) for name in people]
    if by_file := person == table.find(*FILE):
        people = [path.stem for path in paths]
    sessions = [_key(marker_name(cell)) for cell in table.text(session)]
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(people):
        if name:
            rows.setdefault(_key(name), []).append(row)
    owners = {i.path: _key(i.path.stem) for i in found.items} if by_file else _owners(found, rows)
    if not rows.keys() & owners.values():
        raise EegdlError(
            f"{table.path} lists {listed(people, 4) or 'nobody'}, and the recordings are of "
            f"{listed(dict.fromkeys(i.subject or i.path.name for i in found.items), 4)}. "
            "Make data.pattern give {subject} as the table spells it."
        )
    labels, used = labels_in(table, column), set()
    meant = _files_meant(paths, owners) if by_file else []
    for index, item in enumerate(found.items):
        own = rows.get(owners.get(item.path, ""), [])
        if by_file:
            own = [row for row in own if item.path in meant[row]]
        own = [
            r
            for r in own
            if not (item.session and sessions[r]) or sessions[r] == _key(item.session)
        ]
        values = {folded(labels[row]): labels[row] for row in own if labels[row]}
        if len(values) > 1:
            raise EegdlError(
                f"{table.where(own[-1])} gives {people[own[-1]]} a second {target} "
                f"({listed(values.values())}). Keep one row per person, or add a column session."
            )
        subject = item.subject or (people[own[0]] if own and not by_file else None)
        found.items[index] = replace(item, subject=subject, label=next(iter(values.values()), None))
        used.update(own)
    found.tables.append(table.path)
    found.ignored += unused_columns(table, (person, session, column))
    if absent := [name or "nobody" for row, name in enumerate(people) if row not in used]:
        what = f"row of {listed(absent, MOST_NAMES)} in {table.path.name}"
        found.ignored.append(Ignored(what=what, reason="no recording belongs to it"))


def _table_with(found: Found, tables: list[Table], target: str) -> Table:
    fitting = [table for table in tables if table.find(target) is not None]
    if len(fitting) > 1 and fitting[0].path.stem.lower() != "participants":
        raise EegdlError(
            f"{target} is a column of {listed(found.name_of(t.path) for t in fitting)}. "
            "For data.target, leave all but one out with data.exclude."
        )
    if fitting:
        return fitting[0]
    tables = [*(read_table(path, SUBJECT) for path in found.tables), *tables]
    if not tables:
        raise EegdlError(
            f"data.target={target} needs a table with the columns subject and {target}, and "
            f"{found.folder} has none. Save one there as participants.tsv or participants.csv."
        )
    raise EegdlError(
        f"data.target={target} is no column of {listed((t.path.name for t in tables), 4)}. "
        + suggest(target, (name for table in tables for name in table.header))
    )


def _key(name: str) -> str:
    return folded(re.sub(r"^(sub|ses)-", "", name, flags=re.IGNORECASE))


def _files_meant(written: list[PureWindowsPath], stems: Mapping[Path, str]) -> list[set[Path]]:
    """Return for each row the files that end as its path does, or else the one that fits best."""

    def endings(stem: str, path: PurePath) -> list[tuple[str, ...]]:
        parts = (*map(folded, path.parent.parts), stem)
        return [parts[start:] for start in range(len(parts))]

    files: dict[tuple[str, ...], set[Path]] = {}
    for file, stem in stems.items():
        for ending in endings(stem, file):
            files.setdefault(ending, set()).add(file)
    meant = []
    for path in written:
        whole, *shorter = endings(_key(path.stem), path)
        nearest = next((files[ending] for ending in shorter if ending in files), set())
        meant.append(files.get(whole, nearest if len(nearest) == 1 else set()))
    return meant


def _owners(found: Found, people: Mapping[str, object]) -> dict[Path, str]:
    """Find each recording's person by name, else by a name in its path, else by number."""
    subjects = {_key(item.subject) for item in found.items if item.subject}
    theirs, ours = _by_number(people), _by_number(subjects)
    # A bare number is P01 too, as long as there is no C01 on either side.
    same = {
        ours[n][0]: names[0]
        for n, names in theirs.items()
        if len(names) == 1 == len(ours.get(n, ())) and n in (names[0], ours[n][0])
    }
    owners = {}
    for item in found.items:
        subject = _key(item.subject or "")
        owner = subject if subject in people else _in_path(found, item, people) or same.get(subject)
        if owner:
            owners[item.path] = owner
    return owners


def _in_path(found: Found, item: Listed, people: Mapping[str, object]) -> str | None:
    """Return the one person whom a folder, the file's stem or a word of it names."""
    whole = Path(found.name_of(item.path)).with_suffix("").parts
    words = {word for part in whole for word in re.split(r"[\W_]+", part) if not word.isdigit()}
    # Beside a subject, a bare number in the path may as well be a session or a run.
    pieces = words | {part for part in whole if not (item.subject and part.isdigit())}
    named = set(map(_key, pieces)) & people.keys()
    return named.pop() if len(named) == 1 else None


def _by_number(names: Iterable[str]) -> dict[str, list[str]]:
    numbers: dict[str, list[str]] = {}
    for name in names:
        if numbered := _NUMBERED.fullmatch(name):
            numbers.setdefault(folded(numbered[1]), []).append(name)
    return numbers
