"""``pytorch_lightning``, imported so that ``lightning`` goes on logging under its own name.

The two packages share one logger for their advice, and the one that is imported last names it.
A program that has silenced ``lightning.pytorch`` must stay silent once it has imported eegdl.
"""

from lightning.pytorch.utilities.rank_zero import rank_zero_module

_logger = rank_zero_module.log

import pytorch_lightning  # noqa: E402

rank_zero_module.log = _logger

__all__ = ["pytorch_lightning"]
