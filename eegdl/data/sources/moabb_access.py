"""Calling MOABB without its side effects: no write to MNE's configuration, no offline download."""

import inspect
import os
import re
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

from eegdl.data.sources.download import DownloadError, is_offline
from eegdl.data.sources.public import mne_settings
from eegdl.errors import EegdlError, suggest
from eegdl.notices import quiet

_DATASET_FOLDER = re.compile(r"MNE_DATASETS_.+_PATH")
_PROVIDER = "MOABB_DOWNLOAD_PROVIDER"


class _Forbidden(BaseException):
    """MOABB reached for the network. No ``Exception``, so that its retry loops let it pass."""


@contextmanager
def private_mne_settings(root: Path, *, only_root: bool = True) -> Iterator[None]:
    """Point MOABB at ``root``, and give MNE a throwaway configuration file to write to.

    Unless ``only_root``, datasets for which the user has set a folder of their own stay there.
    """
    stored = {key: value for key, value in mne_settings().items() if isinstance(value, str)}
    with tempfile.TemporaryDirectory() as home, _restored_environment():
        os.environ.update(stored | dict(os.environ))
        os.environ.update(_MNE_FAKE_HOME_DIR=home, MNE_DATA=str(root))
        for key in list(filter(_DATASET_FOLDER.fullmatch, os.environ)) if only_root else ():
            del os.environ[key]
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore")
            import moabb.datasets  # noqa: F401  (it sets log levels, so it comes before quiet)

            with quiet():
                yield


def dataset_named(name: str, arguments: Mapping[str, Any]) -> Any:
    """Build a MOABB dataset from its class name or code, in any letter case."""
    from moabb.datasets import compound_dataset
    from moabb.datasets.utils import dataset_dict

    classes = dict(dataset_dict)
    classes |= {kind.__name__: kind for kind in compound_dataset.utils.compound_dataset_list}
    spellings = {_letters(known): kind for known, kind in classes.items()}
    if _letters(name) not in spellings:
        raise EegdlError(f"data.dataset={name} is not a MOABB dataset. {suggest(name, classes)}")
    try:
        return spellings[_letters(name)](**arguments)
    except (TypeError, ValueError) as error:
        raise EegdlError(
            f"MOABB cannot make {name} with data.dataset_args={dict(arguments)}: {error}. "
            "Give the arguments that its class takes."
        ) from error


def subject_files(dataset: Any, subject: object) -> list[Path]:
    """Return the files and folders of a subject. MOABB downloads what is missing."""
    from moabb import get_download_provider
    from moabb.datasets.download import DatasetDownloadError

    provider = get_download_provider()
    can_mirror = bool(dataset.nemar_id) and provider != "upstream" and not is_offline()
    with _fetching(dataset):
        if can_mirror and provider == "nemar":
            dataset.sourcedata_path(subject=subject)
        try:
            return _data_paths(dataset, subject)
        except (OSError, DatasetDownloadError):
            if not can_mirror:
                raise
        dataset.sourcedata_path(subject=subject)
        return _data_paths(dataset, subject)


def subject_raws(dataset: Any, subject: object) -> dict[str, dict[str, Any]]:
    """Return a subject's MNE recordings by session and run, once ``subject_files`` has run."""
    from moabb.datasets.download import nemar_sourcedata_is_local, nemar_store

    with _fetching(dataset), _restored_environment():
        mirror = nemar_store(dataset.code, dataset.nemar_id) if dataset.nemar_id else None
        if mirror is None or not nemar_sourcedata_is_local(mirror, subject):
            os.environ[_PROVIDER] = "upstream"  # Or MOABB fetches a second copy from the mirror.
        return dict(dataset.get_data([subject])[subject])


@contextmanager
def _fetching(dataset: Any) -> Iterator[None]:
    """Serve files from MOABB's local mirror, and turn any failure into ``DownloadError``."""
    import pooch
    from moabb.datasets import download
    from moabb.datasets.download import active_sourcedata_store, nemar_store

    with ExitStack() as stack:
        stack.enter_context(_replaced(pooch.get_logger(), "disabled", True))
        # MOABB checks a stored file against that file's own hash: two readings that prove nothing.
        stack.enter_context(_replaced(download, "file_hash", lambda *_: None))
        try:
            Path(os.environ["MNE_DATA"]).mkdir(parents=True, exist_ok=True)
            if dataset.nemar_id:
                store = nemar_store(dataset.code, dataset.nemar_id) / "sourcedata"
                stack.enter_context(active_sourcedata_store(store))
            if is_offline():
                stack.enter_context(_replaced(pooch.core, "stream_download", _refuse_file))
                stack.enter_context(_replaced(socket, "getaddrinfo", _refuse_host))
            yield
        except _Forbidden as wanted:
            raise DownloadError(f"EEGDL_OFFLINE forbids downloads, and it needs {wanted}") from None
        except Exception as error:
            raise DownloadError(f"{type(error).__name__}: {error}") from error


@contextmanager
def _restored_environment() -> Iterator[None]:
    """Undo whatever the block, and MOABB within it, does to the environment variables."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Give an attribute another value within the block."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _refuse_file(url: str, destination: Path, *_: object, **__: object) -> NoReturn:
    raise _Forbidden(f"{url} saved as {destination}")


def _refuse_host(host: object, *_: object, **__: object) -> NoReturn:
    raise _Forbidden(f"data from {host}")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _data_paths(dataset: Any, subject: object) -> list[Path]:
    """Call ``data_path``. A few datasets want one of their own attributes after the subject."""
    _, *others = inspect.signature(dataset.data_path).parameters.values()
    required = [
        item.name
        for item in others
        if item.default is item.empty and item.kind is item.POSITIONAL_OR_KEYWORD
    ]
    return list(_paths(dataset.data_path(subject, *(getattr(dataset, name) for name in required))))


def _paths(value: object) -> Iterator[Path]:
    """Flatten whatever a dataset's ``data_path`` returns."""
    if isinstance(value, str | os.PathLike):
        yield Path(value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)
