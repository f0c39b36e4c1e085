"""A manifest: a table with one row a recording."""

from pathlib import Path

from eegdl.data.folders.listing import Listed, folded
from eegdl.data.readers.draft import marker_name
from eegdl.errors import EegdlError, listed
from eegdl.text.decode import MEGABYTE, file_size, read_text
from eegdl.text.tables import Table, column_key, find_delimiter, head_lines, read_table, split_line

_FILE = ("file", "path", "filename", "file_name", "filepath", "file_path")
_COLUMNS = {
    "subject": ("subject", "subject_id", "participant", "participant_id", "subj", "sub"),
    "session": ("session", "session_id", "ses"),
    "run": ("run", "run_id"),
    "label": ("label", "class"),
    "events": ("events", "event_table", "events_file"),
}
_LARGEST = 16 * MEGABYTE
_HEADER_WITHIN = 20


def is_manifest(path: Path) -> bool:
    """Whether a file is a table with a column of file names."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or file_size(path) > _LARGEST:
        return False
    lines = head_lines(read_text(path), path)
    delimiter = find_delimiter(lines)
    rows = [split_line(line, delimiter, path) for line in lines[:_HEADER_WITHIN]]
    keys = [set(map(column_key, row)) for row in rows if row]
    # A recording may have a title line such as "File,name.csv", but no such header.
    known = {name for names in _COLUMNS.values() for name in names}
    short = len(lines) < _HEADER_WITHIN
    return any(row & set(_FILE) and (row & known or len(row) == 1 or short) for row in keys)


def read_manifest(path: Path) -> list[Listed]:
    """Read a manifest. Its paths count from its own folder."""
    table = read_table(path, _FILE)
    if table.find(*_COLUMNS["subject"]) is None:
        raise EegdlError(
            f"{path} needs a column named subject, so that no person is on both sides of a "
            f"split; it has {listed(table.header)}."
        )
    cells = {key: table.text(table.find(*names)) for key, names in _COLUMNS.items()}
    # A blank among named sessions would join session 1, and a split by session with it.
    needed = ["subject", "session"] if any(cells["session"]) else ["subject"]
    rows: dict[Path, tuple[int, Listed]] = {}
    for row, name in enumerate(table.text(table.find(*_FILE))):
        if empty := [key for key in needed if not cells[key][row]] if name else ["file"]:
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
    return [item for _, item in rows.values()]


def _locate(table: Table, row: int, name: str) -> Path:
    """Find a file, also where it was typed on a system that ignores letter case."""
    path = table.path.parent
    try:
        for part in Path(name.replace("\\", "/")).expanduser().parts:
            near = []
            if not (path / part).exists() and path.is_dir():
                near = [child for child in path.iterdir() if folded(child.name) == folded(part)]
            path = near[0] if len(near) == 1 else path / part
        if path.is_file():
            return path
    except (OSError, RuntimeError):  # A name that is too long, or an unknown user's home.
        pass
    raise EegdlError(
        f"{table.where(row)} names {name[:300]}, which is not a file. Paths count from the "
        f"manifest's folder, {table.path.parent}."
    )
