"""Networks, comparison pipelines and their registry.

The networks are plain ``torch.nn.Module`` classes, imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eegdl.models.aliases import install_aliases

install_aliases()

__all__ = [
    "CNN1D",
    "CNN2D",
    "CRNN",
    "ATCNet",
    "EEGNet",
    "LogPowerNet",
    "ShallowConvNet",
    "SlowWaveNet",
]

if TYPE_CHECKING:
    from eegdl.models.networks.atcnet import ATCNet
    from eegdl.models.networks.cnn1d import CNN1D
    from eegdl.models.networks.cnn2d import CNN2D
    from eegdl.models.networks.crnn import CRNN
    from eegdl.models.networks.eegnet import EEGNet
    from eegdl.models.networks.logpower import LogPowerNet
    from eegdl.models.networks.shallow import ShallowConvNet
    from eegdl.models.networks.slowwave import SlowWaveNet
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'eegdl.models' has no attribute {name!r}")
        specs = import_module("eegdl.models.registry").MODELS.values()
        return next(spec for spec in specs if spec.target.endswith(f":{name}")).load()

    def __dir__() -> list[str]:
        return sorted(__all__)
