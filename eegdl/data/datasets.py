"""A LightningDataModule for each built-in dataset, for use in one's own training loop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ValidationError

from eegdl.data.datamodule import EEGDataModule
from eegdl.data.sources.registry import get_source
from eegdl.errors import EegdlError, suggest
from eegdl.schema import Config, DataConfig


class _SourceDataModule(EEGDataModule):
    """Takes the ``data.*`` keys as keywords, and the ``split.*`` keys as a mapping."""

    source: ClassVar[str]

    def __init__(
        self,
        path: str | Path | None = None,
        *,
        fold: int = 0,
        split: Mapping[str, Any] | None = None,
        batch_size: int = 32,
        seed: int = 0,
        **data: Any,
    ) -> None:
        module = get_source(self.source)
        known = {*DataConfig.model_fields, *module.Options.model_fields} - {"source", "events"}
        for key in data.keys() - known:
            raise EegdlError(f"{type(self).__name__} has no setting '{key}'. {suggest(key, known)}")
        where = {"source": self.source, "path": None if path is None else str(path)}
        settings = {
            "seed": seed,
            "data": {**module.DEFAULTS["data"], **data, **where},
            "split": {**module.DEFAULTS.get("split", {}), **(split or {})},
            "train": {"batch_size": batch_size},
        }
        try:
            config = Config.model_validate(settings)
            config.data.options(module.Options)
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(map(str, problem["loc"]))
            raise EegdlError(f"{type(self).__name__}: {key}: {problem['msg']}.") from error
        super().__init__(config, fold)


class PhysioNetDataModule(_SourceDataModule):
    """PhysioNet: imagined left against right fist in ten folds of subjects, by default."""

    source = "physionet"


class BCIIV2aDataModule(_SourceDataModule):
    """BCI Competition IV 2a: four classes, one subject held out, by default."""

    source = "bciiv2a"


class BCIIV2bDataModule(_SourceDataModule):
    """BCI Competition IV 2b: all five sessions, one subject held out, by default."""

    source = "bciiv2b"
