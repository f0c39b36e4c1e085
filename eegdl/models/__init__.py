"""Networks, comparison pipelines and their catalog.

The networks are plain ``torch.nn.Module`` classes, imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eegdl.models.aliases import install_aliases

install_aliases()

if TYPE_CHECKING:  # For editors. At run time the names come from the catalog.
    from eegdl.models.networks.anycap import AnyCapNet as AnyCapNet
    from eegdl.models.networks.atcnet import ATCNet as ATCNet
    from eegdl.models.networks.cnn1d import CNN1D as CNN1D
    from eegdl.models.networks.cnn2d import CNN2D as CNN2D
    from eegdl.models.networks.crnn import CRNN as CRNN
    from eegdl.models.networks.eegnet import EEGNet as EEGNet
    from eegdl.models.networks.logpower import LogPowerNet as LogPowerNet
    from eegdl.models.networks.shallow import ShallowConvNet as ShallowConvNet
    from eegdl.models.networks.slowwave import SlowWaveNet as SlowWaveNet
else:

    def _networks() -> dict:
        specs = import_module("eegdl.models.catalog").MODELS.values()
        return {spec.target.partition(":")[2]: spec for spec in specs if spec.is_network}

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return sorted(_networks())
        # Python also asks here for a submodule that it has not imported yet.
        if not name[0].isupper() or name not in _networks():
            raise AttributeError(f"module 'eegdl.models' has no attribute {name!r}")
        return _networks()[name].load()

    def __dir__() -> list[str]:
        return sorted(_networks())
