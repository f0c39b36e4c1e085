"""From EEG recordings to an honestly evaluated, deployable decoder.

Each command of the ``eegdl`` program is a function of the same name here, and returns what the
command prints with ``--json``. Names are imported on first use, so this import is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eegdl.errors import EegdlError

__version__ = "0.2.0"

# ``list`` is left out, so that ``from eegdl import *`` does not hide the builtin.
__all__ = [
    "Classifier",
    "EEGDataModule",
    "EegdlError",
    "LoadedDecoder",
    "NetworkModule",
    "Regressor",
    "Run",
    "TrialDataset",
    "__version__",
    "audit",
    "cache",
    "calibrate",
    "check_device",
    "compare",
    "config",
    "connectivity",
    "datamodule",
    "export",
    "finetune",
    "inspect",
    "load",
    "predict",
    "read_run",
    "replay",
    "report",
    "stream",
    "train",
]

_PUBLIC = {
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
    "replay": "eegdl.deploy.replay:replay",
    "load": "eegdl.deploy.load:load",
    "LoadedDecoder": "eegdl.deploy.load:LoadedDecoder",
    "datamodule": "eegdl.workflows.datamodule:datamodule",
    "NetworkModule": "eegdl.training.module:NetworkModule",
    "EEGDataModule": "eegdl.data.datamodule:EEGDataModule",
    "TrialDataset": "eegdl.data.datamodule:TrialDataset",
    "Classifier": "eegdl.workflows.estimators.public:Classifier",
    "Regressor": "eegdl.workflows.estimators.public:Regressor",
    "cache": "eegdl.workflows.cache:cache",
    "check_device": "eegdl.workflows.check_device:check_device",
    "read_run": "eegdl.workflows.read_run:read_run",
    "Run": "eegdl.workflows.read_run:Run",
}

if TYPE_CHECKING:  # Editors see these names and no others.
    from eegdl.data.datamodule import EEGDataModule, TrialDataset
    from eegdl.deploy.calibrate import calibrate
    from eegdl.deploy.export import export
    from eegdl.deploy.finetune import finetune
    from eegdl.deploy.load import LoadedDecoder, load
    from eegdl.deploy.predict import predict
    from eegdl.deploy.replay import replay
    from eegdl.deploy.stream import stream
    from eegdl.reporting.report import report
    from eegdl.training.module import NetworkModule
    from eegdl.workflows.audit import audit
    from eegdl.workflows.cache import cache
    from eegdl.workflows.check_device import check_device
    from eegdl.workflows.compare import compare
    from eegdl.workflows.connectivity import connectivity
    from eegdl.workflows.datamodule import datamodule
    from eegdl.workflows.estimators.public import Classifier, Regressor
    from eegdl.workflows.inspect import inspect
    from eegdl.workflows.listing import listing
    from eegdl.workflows.listing import resolved as config
    from eegdl.workflows.read_run import Run, read_run
    from eegdl.workflows.train import train

    list = listing
else:

    def __getattr__(name: str) -> object:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'eegdl' has no attribute {name!r}")
        module, _, attribute = _PUBLIC[name].partition(":")
        return getattr(import_module(module), attribute)

    def __dir__() -> list[str]:
        return sorted({*__all__, *_PUBLIC})
