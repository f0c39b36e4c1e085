"""Downloads that are verified, retried and atomic, and the switch that forbids them."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from eegdl.errors import EegdlError
from eegdl.notices import notice
from eegdl.storage import atomic, file_checksum

PAUSES = (1.0, 3.0)
"""Seconds to wait before each retry."""
_TIMEOUT = (10, 60)
"""Seconds to connect, and seconds of silence on an open connection."""
_CONNECTIONS = 4
_WORTH_RETRYING = (408, 429)


@dataclass(frozen=True)
class Remote:
    """A file to fetch, with the SHA-256 that it must have."""

    url: str
    path: Path
    sha256: str


class DownloadError(EegdlError):
    """A file could not be fetched. The message is the reason alone; callers add the remedy."""


def is_offline() -> bool:
    """Say whether ``EEGDL_OFFLINE`` forbids downloads."""
    return os.environ.get("EEGDL_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def require_online() -> None:
    """Raise ``DownloadError`` if downloads are forbidden."""
    if is_offline():
        raise DownloadError("EEGDL_OFFLINE forbids downloads")


def download(files: Sequence[Remote], title: str) -> None:
    """Fetch files side by side under one progress bar. Those that arrive stay if another fails."""
    require_online()
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    folder = os.path.commonpath([file.path.parent for file in files])
    notice(f"Downloading {len(files)} {title} file{'s' * (len(files) != 1)} to {folder}.")
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        with Progress(*columns, console=console, redirect_stdout=False) as progress:
            bar = progress.add_task(title, total=len(files))
            for finished in as_completed([pool.submit(_fetch, file) for file in files]):
                finished.result()
                progress.advance(bar)
    finally:
        pool.shutdown(cancel_futures=True)


def _fetch(file: Remote) -> None:
    for pause in (*PAUSES, None):
        try:
            return _fetch_once(file)
        except (OSError, DownloadError) as error:
            if _is_final(error) or pause is None:
                raise DownloadError(f"{file.url} failed: {_reason(error)}") from error
            time.sleep(pause)
    return None


def _fetch_once(file: Remote) -> None:
    import pooch

    with atomic(file.path) as temporary:
        pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 16)(file.url, str(temporary), None)
        if file_checksum(temporary) != file.sha256:
            raise DownloadError("what arrived does not have the published checksum")


def _is_final(error: Exception) -> bool:
    """Say whether the server refused for good, and close its reply, which pooch leaves open."""
    reply = getattr(error, "response", None)
    if reply is None:
        return False
    reply.close()
    return reply.status_code < 500 and reply.status_code not in _WORTH_RETRYING


def _reason(error: BaseException) -> str:
    """Return the innermost cause, which network libraries wrap several times over."""
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
