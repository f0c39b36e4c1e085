"""From EEG recordings to an honestly evaluated, deployable decoder.

Each command of the ``eegdl`` program is a function of the same name here, and returns what the
command prints with ``--json``. Functions are imported on first use, so this import is instant.
"""

from importlib import import_module
from typing import Any

from eegdl.errors import EegdlError

__version__ = "0.1.0"

_COMMANDS = {
    "train": "eegdl.workflows.train:train",
    "list": "eegdl.workflows.listing:listing",
    "config": "eegdl.workflows.listing:resolved",
    "inspect": "eegdl.workflows.inspect:inspect",
    "compare": "eegdl.workflows.compare:compare",
    "report": "eegdl.reporting.report:report",
    "audit": "eegdl.workflows.audit:audit",
    "connectivity": "eegdl.workflows.connectivity:connectivity",
    "export": "eegdl.deploy.export:export",
    "predict": "eegdl.deploy.predict:predict",
    "calibrate": "eegdl.deploy.calibrate:calibrate",
    "finetune": "eegdl.deploy.finetune:finetune",
    "stream": "eegdl.deploy.stream:stream",
}

# ``list`` is left out, so that ``from eegdl import *`` does not hide the builtin.
__all__ = ["EegdlError", "__version__"]
__all__ += [name for name in _COMMANDS if name != "list"]


def __getattr__(name: str) -> Any:
    if name not in _COMMANDS:
        raise AttributeError(f"module 'eegdl' has no attribute {name!r}")
    module, _, function = _COMMANDS[name].partition(":")
    return getattr(import_module(module), function)


def __dir__() -> list[str]:
    return sorted({*__all__, *_COMMANDS})
