"""Files of tensors and plain data, which are read without running any code."""

import pickle
import struct
from pathlib import Path
from typing import Any

import torch

from eegdl.errors import EegdlError
from eegdl.storage import atomic, check_version

FORMAT_VERSION = 1


def write_weights(path: Path, content: dict[str, Any]) -> None:
    """Write atomically, with the format's version."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        torch.save({"format_version": FORMAT_VERSION, **content}, file)


def read_weights(path: Path) -> dict[str, Any]:
    """Read what ``write_weights`` wrote, onto the CPU."""
    if not path.is_file():
        raise EegdlError(f"{path} does not exist. Name a run folder or a model.pt file.")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except (
        pickle.UnpicklingError,
        struct.error,
        RuntimeError,
        EOFError,
        LookupError,
        OSError,
        ValueError,
    ) as error:
        raise EegdlError(
            f"{path} is damaged, or is not a file of plain weights that eegdl wrote. "
            "Restore it from a copy, or train again."
        ) from error
    check_version(content, FORMAT_VERSION, path)
    return content
