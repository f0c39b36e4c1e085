"""The typed configuration. Field descriptions become the configuration reference."""

from eegdl.schema.base import Section
from eegdl.schema.data import DataConfig, RejectConfig, SlidingConfig
from eegdl.schema.run import AugmentConfig, Config, ModelConfig, SplitConfig, TrainConfig

__all__ = [
    "AugmentConfig",
    "Config",
    "DataConfig",
    "ModelConfig",
    "RejectConfig",
    "Section",
    "SlidingConfig",
    "SplitConfig",
    "TrainConfig",
]
