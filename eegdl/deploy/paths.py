"""Checks of the paths that a command is given: the model that it reads, and its ``--out``."""

from collections.abc import Iterable
from pathlib import Path

from eegdl.errors import EegdlError
from eegdl.models.ready import is_ready


def is_torch_model(path: Path) -> bool:
    """Say whether a path names a run folder, a file of weights or a ready model."""
    return path.is_dir() or path.suffix.lower() == ".pt" or is_ready(path)


def refuse_fold_or_subject(file: Path, fold: int | None, subject: str | None) -> None:
    """Raise if a fold or subject is asked of a file, which holds one model.

    Args:
        file: The ONNX file or ``model.pt``.
        fold: The value of ``--fold``.
        subject: The value of ``--subject``.
    """
    if fold is not None or subject is not None:
        option = "--subject" if fold is None else "--fold"
        raise EegdlError(f"{file} holds one model. Leave {option} out, or name a run folder.")


def onnx_path(out: str | Path) -> Path:
    """Return the path of a file to write, which commands will know by its suffix."""
    path = Path(out).expanduser()
    if path.suffix.lower() != ".onnx":
        raise EegdlError(f"--out {path} does not end in .onnx. Name a file such as model.onnx.")
    return path


def refuse_overwrite(out: Path, inputs: Iterable[object]) -> None:
    """Refuse to write over a file that the command reads."""
    for item in inputs:
        if isinstance(item, Path) and item.exists() and out.exists() and out.samefile(item):
            raise _overwrite_error(out)


def refuse_overwrite_in_study(out: Path, inputs: Iterable[object]) -> None:
    """Refuse to write over a file in a folder that is read, unless it holds earlier predictions."""
    folders = (item.resolve() for item in inputs if isinstance(item, Path) and item.is_dir())
    if out.is_file() and any(map(out.resolve().is_relative_to, folders)):
        with out.open("rb") as file:
            if b"onset,predicted" not in file.read(32):
                raise _overwrite_error(out)


def _overwrite_error(out: Path) -> EegdlError:
    return EegdlError(f"--out {out} is one of the command's inputs. Name another file.")
