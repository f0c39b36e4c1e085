"""The models that are shipped ready for any cap: their names, classes and files.

Each file is an ordinary ``model.pt`` of the network ``anycap``. ``caps`` fits one to a cap, and
``benchmarks/ready_models.py`` trains them.
"""

from pathlib import Path

from eegdl.errors import EegdlError, suggest

NETWORK = "anycap"
"""The ``model.name`` of every ready model."""
READY = {
    "pretrained:left-right": ("left_hand", "right_hand"),
    "pretrained:move-rest": ("move", "rest"),
}
"""Each ready model's classes."""

_PREFIX = "pretrained:"


def is_ready(name: object) -> bool:
    """Say whether a name is meant for a ready model, and so is neither a path nor a user's code."""
    return str(name).startswith(_PREFIX)


def ready_file(name: str | Path) -> Path:
    """Return the file of a ready model's weights."""
    if str(name) not in READY:
        raise EegdlError(f"{name} is not a ready model. {suggest(str(name), READY)}")
    return Path(__file__).with_name(f"{str(name).removeprefix(_PREFIX)}.pt")
