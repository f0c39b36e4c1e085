"""One message for whatever a library raises on a damaged file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegdl.errors import EegdlError


@contextmanager
def library_errors(path: Path, format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings and turn any failure into an `EegdlError` that names the file."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except EegdlError:
        raise
    except Exception as error:  # parsers fail on damaged bytes in every way, assertions included
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise EegdlError(
            f"{path} cannot be read as {format_name}: {cause}. "
            "If it is truncated or damaged, copy or export it again."
        ) from error
