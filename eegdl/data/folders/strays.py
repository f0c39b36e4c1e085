"""Tables and arrays that lie among recordings without being one, such as ratings."""

import re
from contextlib import suppress
from pathlib import Path

from eegdl.data.folders.listing import TABLE_SUFFIXES, LeftOut
from eegdl.data.readers import FORMATS, NotARecordingError, ReadOptions, read_recordings, suffix_of
from eegdl.errors import EegdlError
from eegdl.schema.questions import QuestionError

_NO_EEG = LeftOut("a small table or array that holds no EEG", matters=False)
_TINY = 2**14
_SURELY_SIGNAL = 2**22
_FAR_SMALLER = 0.1
_SHORTEST_SECONDS = 1.0


def find_strays(paths: list[Path], options: ReadOptions) -> dict[Path, LeftOut]:
    """Open as few files as tell the strays: of each kind the smallest, until one is a recording."""
    sizes = {path: path.stat().st_size if path.exists() else 0 for path in paths}
    kinds: dict[tuple[str, bytes], list[Path]] = {}
    for path in sorted(paths, key=sizes.__getitem__):
        kinds.setdefault((suffix_of(path), _header(path)), []).append(path)
    main = max(kinds.values(), key=lambda kind: sum(map(sizes.__getitem__, kind)), default=[])
    strays = {}
    for (suffix, _), kind in kinds.items():
        if len(paths) == 1 or FORMATS.get(suffix) not in ("delimited", "arrays"):
            continue
        for path in kind:
            odd = kind is not main and sizes[path] < _FAR_SMALLER * sizes[main[len(main) // 2]]
            is_signal = len(kind) > 1 and sizes[path] > _SURELY_SIGNAL
            if is_signal or not (reason := _why_no_recording(path, options, odd)):
                break
            like_the_rest = kind is main and len(kind) > 1 and suffix in TABLE_SUFFIXES
            is_minor = 0 < sizes[path] < _TINY and not like_the_rest
            strays[path] = _NO_EEG if is_minor else LeftOut(reason)
    return strays


def without_path(error: Exception, path: Path) -> str:
    """Word an error so that it is the same for every file that has it."""
    return str(error).replace(str(path), "it").removesuffix(".")


def _header(path: Path) -> bytes:
    """Return what recordings of one device share: a table's first line, less its numbers."""
    if suffix_of(path) in TABLE_SUFFIXES:
        with suppress(OSError), path.open("rb") as file:
            return re.sub(rb"[-+.0-9eE]", b"", file.readline(1024)).strip()
    return b""


def _why_no_recording(path: Path, options: ReadOptions, odd: bool) -> str | None:
    """Say why a file is no recording. One that is `odd` in its folder gets no benefit of doubt."""
    try:
        seconds = sum(recording.duration for recording in read_recordings(path, options))
    except EegdlError as error:
        is_open = isinstance(error, QuestionError) and error.questions[0].key != "sfreq"
        is_stray = isinstance(error, NotARecordingError) or (odd and not is_open)
        return without_path(error, path) if is_stray else None
    return "it is too short for a recording" if odd and seconds < _SHORTEST_SECONDS else None
