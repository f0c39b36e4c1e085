"""Turn the bytes of a text file into a string, whichever program saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from eegdl.errors import EegdlError
from eegdl.notices import notice

MEGABYTE = 2**20
MAX_TEXT_BYTES = 64 * MEGABYTE

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SNIFF_BYTES = 4096
# Western text has no long runs of accents, nor the pairs that UTF-8 leaves in Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f\xa0]{4,}|[ÂÃ][\xa0-\xbf]")
_OTHER_SPACES = re.compile(r"[\xa0\u2000-\u200a\u202f\u205f\u3000]")


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a UTF-8, UTF-16, UTF-32 or Windows-1252 file of at most `limit` bytes.

    Every kind of line ending comes back as a line feed.
    """
    path = Path(path)
    size = file_size(path)
    if size > limit:
        raise EegdlError(
            f"{path} holds {size / MEGABYTE:,.1f} MB; the limit for this kind of file is "
            f"{limit / MEGABYTE:,.0f} MB. Check that it is the file you meant, or split it."
        )
    try:
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise EegdlError(f"Cannot read {path}: {error.strerror}.") from error


def file_size(path: Path) -> int:
    """Return the size in bytes of a regular file, or say why there is none."""
    try:
        if path.is_file():
            return path.stat().st_size
        cause = "is not a regular file" if path.exists() else "does not exist"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    raise EegdlError(f"{path} {cause}. Check the path.")


def decode(data: bytes, origin: str) -> str:
    """Decode `data`; `origin` names it in messages."""
    marked = _marked_encoding(data)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # A recorder that is switched off leaves zeros at the end; DOS left Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\0\x1a")
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            if encoding == "cp1252":
                _mention_doubt(text, origin)
            return text
    raise EegdlError(
        f"{origin} is not text in UTF-8, UTF-16 or Windows-1252. "
        "Save it again as UTF-8 text (from a spreadsheet: CSV UTF-8)."
    )


def plain_spelling(text: str) -> str:
    """Give each accent one encoding, and put an ordinary space for a no-break or wide one."""
    return _OTHER_SPACES.sub(" ", unicodedata.normalize("NFC", text))


def _mention_doubt(text: str, origin: str) -> None:
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        notice(
            f"{origin} is not UTF-8 and was read as Windows-1252, which gives {odd[0][:20]!r} on "
            f"line {line}. If that is wrong, save the file as UTF-8."
        )


def _marked_encoding(data: bytes) -> str | None:
    """Find the encoding from a byte-order mark, or from the zero bytes of bare UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFF_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
