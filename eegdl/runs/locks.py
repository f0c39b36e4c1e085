"""Who may write to a run folder. The system releases a lock when its process dies."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from eegdl.errors import EegdlError


@contextmanager
def hold(run: Path, name: str, wait: float = -1) -> Iterator[None]:
    """Hold one of a run's locks while the block runs.

    Args:
        run: The run folder.
        name: What the lock protects.
        wait: Seconds to wait for another process to release it; -1 waits for ever.
    """
    try:
        (run / ".locks").mkdir(parents=True, exist_ok=True)
        lock = FileLock(run / ".locks" / name).acquire(timeout=wait)
    except Timeout:
        raise EegdlError(
            f"{run} is in use: another eegdl process is running on it. "
            "Wait for it to end, or choose another --out folder."
        ) from None
    except OSError as error:
        raise EegdlError(
            f"Cannot write to {run}: {error.strerror}. Use a folder where you may write."
        ) from error
    with lock:
        yield


@contextmanager
def claim(run: Path, only_fold: int | None = None) -> Iterator[None]:
    """Claim a whole run, or one fold of it beside processes that have claimed others."""
    with ExitStack() as kept:
        with hold(run, "setup"), ExitStack() as probed:
            (kept if only_fold is None else probed).enter_context(hold(run, "run", wait=0))
            if only_fold is None:
                for other in (run / ".locks").glob("claim-*"):
                    probed.enter_context(hold(run, other.name, wait=0))
            else:
                kept.enter_context(hold(run, f"claim-{only_fold}", wait=0))
        yield
