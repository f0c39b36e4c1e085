"""Every test is offline, single-threaded and has a cache of its own."""

import os
from pathlib import Path

import pytest

os.environ.update(
    EEGDL_OFFLINE="1",
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    MPLBACKEND="agg",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
)

pytest_plugins = ["support.runs"]


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    home = tmp_path_factory.mktemp("private")
    for name in ("EEGDL_CACHE", "WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = str(home / name.lower())


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    folder = os.environ.get("EEGDL_TEST_DATA")
    if not folder:
        pytest.skip("EEGDL_TEST_DATA is unset, so there are no real recordings")
    return Path(folder)
