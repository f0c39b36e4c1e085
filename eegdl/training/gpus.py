"""Finding this machine's GPUs, and why PyTorch cannot use one that is there."""

import os
import re
import shutil
import subprocess
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import takewhile

import torch

_INSTALL = "Install a PyTorch build for it, as pytorch.org/get-started describes."


@dataclass(frozen=True)
class Gpus:
    """The GPUs that PyTorch can use."""

    kind: str
    """``cuda`` or ``mps``."""
    name: str
    count: int
    memory: int
    """Bytes of the smallest."""


def find_gpus() -> Gpus | None:
    """Return the usable GPUs, if there are any. CUDA lists the quickest first."""
    if cards := list(takewhile(_is_built_for, _cuda_cards())):
        return Gpus("cuda", cards[0].name, len(cards), min(card.memory for card in cards))
    if torch.backends.mps.is_available():
        return Gpus("mps", "Apple GPU", 1, torch.mps.recommended_max_memory())
    return None


def unusable_gpu() -> str | None:
    """Where ``find_gpus`` finds none, say whether there is one, and what would make it work."""
    build = f"PyTorch {torch.__version__}"
    if cards := _cuda_cards():
        return (
            f"{build} has no code for the {cards[0].name} (sm_{cards[0].capability}), only for "
            f"{', '.join(torch.cuda.get_arch_list())}. {_INSTALL}"
        )
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if is_hidden or not (name := _listed_by_driver()):
        return None
    if torch.version.cuda is None:
        return f"{build} is built without CUDA, so it cannot use the {name}. {_INSTALL}"
    return (
        f"{build} cannot reach the {name}. Check that the NVIDIA driver supports CUDA "
        f"{torch.version.cuda}, and that CUDA_VISIBLE_DEVICES names the card."
    )


@dataclass(frozen=True)
class _Card:
    name: str
    capability: int
    memory: int


def _cuda_cards() -> list[_Card]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of an old card or driver, which `unusable_gpu` words.
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
        found = [torch.cuda.get_device_properties(index) for index in range(count)]
    return [_Card(card.name, 10 * card.major + card.minor, card.total_memory) for card in found]


def _is_built_for(card: _Card) -> bool:
    """Machine code (``sm``) runs on later cards of its generation, and PTX on all later ones."""
    built = re.findall(r"(sm|compute)_(\d+)", " ".join(torch.cuda.get_arch_list()))
    return not built or any(  # A build for AMD's cards names its targets otherwise.
        int(target) <= card.capability
        and (form == "compute" or int(target) // 10 == card.capability // 10)
        for form, target in built
    )


@cache
def _listed_by_driver() -> str | None:
    """Return the name of the first card that NVIDIA's driver knows, whatever PyTorch's build."""
    if program := shutil.which("nvidia-smi"):
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            listing = subprocess.check_output(
                [program, "-L"], stderr=subprocess.DEVNULL, text=True, timeout=5
            )
            if found := re.search(r"^GPU \d+: (.+?) \(UUID", listing, re.MULTILINE):
                return found[1]
    return None
