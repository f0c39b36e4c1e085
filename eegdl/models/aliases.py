"""Short module paths that programs import and that stored pipelines name."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

ALIASES = {
    "eegdl.models.baselines": "eegdl.models.pipelines.baselines",
    "eegdl.models.connectivity": "eegdl.models.pipelines.connectivity",
    "eegdl.models.emotion": "eegdl.models.pipelines.emotion",
    "eegdl.models.mlp": "eegdl.models.pipelines.mlp",
    "eegdl.models.pipeline_store": "eegdl.models.pipelines.store",
    "eegdl.models.sparse": "eegdl.models.pipelines.sparse",
    "eegdl.models.tangent_nca": "eegdl.models.pipelines.tangent_nca",
}


class _AliasImporter(MetaPathFinder, Loader):
    """Answers the import of an alias with the module itself, and no earlier than that."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(ALIASES[module.__name__])


def install_aliases() -> None:
    """Make the paths in ``ALIASES`` importable."""
    sys.meta_path.append(_AliasImporter())
