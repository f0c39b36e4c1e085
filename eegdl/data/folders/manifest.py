"""A manifest: a table with one row a recording."""

from pathlib import Path

from eegdl.data.folders.columns import (
    FILE,
    HEADER_WITHIN,
    SESSION,
    SUBJECT,
    first_rows,
    labels_in,
    unused_columns,
)
from eegdl.data.folders.listing import (
    Found,
    LeftOut,
    Listed,
    folded,
    is_folder_recording,
    is_recording,
)
from eegdl.data.readers import FORMATS, suffix_of
from eegdl.data.readers.draft import marker_name
from eegdl.errors import EegdlError, listed
from eegdl.text.decode import MEGABYTE, file_size
from eegdl.text.tables import Table, read_table

_COLUMNS = {
    "subject": SUBJECT,
    "session": SESSION,
    "run": ("run", "run_id"),
    "label": ("label", "class"),
    "events": ("events", "event_table", "events_file"),
}
_LARGEST = 16 * MEGABYTE


def is_manifest(path: Path) -> bool:
    """Whether a file is a table with a column of file names."""
    rows = first_rows(path)
    # A recording may have a title line such as "File,name.csv", but no such header.
    known = {name for names in _COLUMNS.values() for name in names}
    short = len(rows) < HEADER_WITHIN
    return any(row & set(FILE) and (row & known or len(row) == 1 or short) for row in rows)


def find_manifest(
    tables: list[Path], target: str | None
) -> tuple[Found | None, dict[Path, LeftOut]]:
    """Read the manifest among a folder's own files, and say why others with file names are none.

    Only a table that is called a manifest stops the folder with its mistakes.
    """
    candidates = [path for path in tables if is_manifest(path)]
    declared = [path for path in candidates if "manifest" in path.stem.lower()]
    manifests, left_out = [], {}
    for path in declared or candidates:
        try:
            manifests.append(read_manifest(path, target))
        except EegdlError as error:
            if declared:
                raise
            why = LeftOut("a table whose files are no recordings", matters=False)
            left_out[path] = LeftOut(str(error)) if _names_recordings(path) else why
    if not declared:
        manifests = [m for m in manifests if any(is_recording(item.path) for item in m.items)]
    if len(manifests) > 1:
        names = listed(found.tables[0].name for found in manifests)
        raise EegdlError(
            f"{manifests[0].folder} holds the manifests {names}. Set data.path to one of them."
        )
    others = dict.fromkeys(candidates, LeftOut("a table that is not the manifest", matters=False))
    return next(iter(manifests), None), others | left_out


def _names_recordings(path: Path) -> bool:
    try:
        table = _open(path)
        return any(suffix_of(Path(name)) in FORMATS for name in table.text(table.find(*FILE)))
    except EegdlError:
        return True


def _open(path: Path) -> Table:
    if (size := file_size(path)) > _LARGEST:
        raise EegdlError(
            f"{path} holds {size / MEGABYTE:,.1f} MB; the limit for a manifest is "
            f"{_LARGEST // MEGABYTE} MB. It needs one row for each recording, and no samples."
        )
    return read_table(path, FILE)


def read_manifest(path: Path, target: str | None = None) -> Found:
    """Read a manifest. Its paths count from its own folder; `target` may name its labels."""
    table = _open(path)
    columns = {key: table.find(*names) for key, names in {**_COLUMNS, "file": FILE}.items()}
    if columns["subject"] is None:
        raise EegdlError(
            f"{path} needs a column named subject, so that no person is on both sides of a "
            f"split; it has {listed(table.header)}."
        )
    if target:
        columns["label"] = table.find(target)
    cells = {key: table.text(column) for key, column in columns.items()}
    cells["label"] = labels_in(table, columns["label"])
    # A blank among named sessions would join session 1, and a split by session with it.
    needed = ["file", "subject", *(["session"] if any(cells["session"]) else [])]
    rows: dict[Path, tuple[int, Listed]] = {}
    for row, name in enumerate(cells["file"]):
        if empty := [key for key in needed if not cells[key][row]]:
            raise EegdlError(f"{table.where(row)} has no {empty[0]}. Fill in every row.")
        file = _locate(table, row, name)
        if file.resolve() in rows:
            raise EegdlError(
                f"{table.where(row)} lists the same recording as line {rows[file.resolve()][0]}, "
                f"{name}. The duplicate would leak between training and test: keep one row."
            )
        subject, session, run, label = (
            marker_name(cells[key][row]) or None for key in ("subject", "session", "run", "label")
        )
        events = _locate(table, row, cells["events"][row]) if cells["events"][row] else None
        rows[file.resolve()] = table.lines[row], Listed(file, subject, session, run, label, events)
    if not rows:
        raise EegdlError(f"{path} lists no recording. Add one row for each file.")
    items, ignored = [item for _, item in rows.values()], unused_columns(table, columns.values())
    return Found("manifest", path.parent, items, tables=[path], ignored=ignored)


def _locate(table: Table, row: int, name: str) -> Path:
    """Find a file, also where it was typed on a system that ignores letter case."""
    path = table.path.parent
    try:
        for part in Path(name.replace("\\", "/")).expanduser().parts:
            near = []
            if not (path / part).exists() and path.is_dir():
                near = [child for child in path.iterdir() if folded(child.name) == folded(part)]
            path = near[0] if len(near) == 1 else path / part
        if path.is_file() or (path.is_dir() and is_folder_recording(path)):
            return path
    except (OSError, RuntimeError):  # A name that is too long, or an unknown user's home.
        pass
    raise EegdlError(
        f"{table.where(row)} names {name[:300]}, which is not a file. Paths count from the "
        f"manifest's folder, {table.path.parent}."
    )
