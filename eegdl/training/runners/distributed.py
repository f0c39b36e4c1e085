"""One fit shared by several processes of this machine, through Lightning's DDP.

Each process takes its part of every training batch. Held-out trials are never divided: the
first process scores them all, so none is padded in or counted twice.
"""

import queue
import socket
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

import torch

from eegdl.errors import EegdlError
from eegdl.models.registry import is_custom
from eegdl.runs.folder import RunFolder
from eegdl.signal.windows import window_index
from eegdl.training.fit import fit_here
from eegdl.training.progress import fold_name
from eegdl.training.resources import accelerator, shortages_explained
from eegdl.training.runners.process import Message, WorkerProcess, raise_failure
from eegdl.training.search import choose

# A process that loses a peer fails before the peer's death is known; wait this long for the news.
_DEATH_NOTICE_SECONDS = 0.5


def fit_distributed(
    run: RunFolder, task: Message, report: Callable[[float], None] | None = None
) -> None:
    """Fit a fold in ``train.devices`` new processes, and end them all whatever happens."""
    number = task["fold"]
    _check(run, number)
    run.fold_dir(number).mkdir(parents=True, exist_ok=True)
    # The processes meet in a file, so no port is open to the network.
    store = run.fold_dir(number).absolute() / f".meeting.{uuid.uuid4().hex[:8]}.partial"
    messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
    with ExitStack() as stack:
        stack.callback(store.unlink, missing_ok=True)
        ranks = []
        for rank in range(run.config.train.devices):
            ranks.append(stack.enter_context(closing(WorkerProcess(messages, _environment(rank)))))
            ranks[-1].send({**task, "rank": rank, "store": str(store)})
        while not run.is_finished(number):
            message = messages.get()
            if "share" in message and report:
                report(message["share"])
            elif message.keys() & {"mistake", "crash", "died"} and not run.is_finished(number):
                _fail(message, ranks, fold_name(number))
    (run.fold_dir(number) / "checkpoint.pt").unlink(missing_ok=True)


def fit_rank(run: RunFolder, task: Message, report: Callable[[float], None]) -> None:
    """Take part in the fit that ``fit_distributed`` started."""
    from lightning.pytorch.strategies import DDPStrategy

    run = run.of_subject(task["subject"]) if task["subject"] else run
    run, record, _ = choose(run, task["fold"])
    rank, train = task["rank"], run.config.train
    on_gpu = accelerator(train) == "cuda"
    if on_gpu:
        torch.cuda.set_device(rank)
    torch.distributed.init_process_group(
        "nccl" if on_gpu and torch.distributed.is_nccl_available() else "gloo",
        store=torch.distributed.FileStore(task["store"], train.devices),
        rank=rank,
        world_size=train.devices,
    )

    def hardware() -> dict[str, Any]:
        strategy = DDPStrategy(find_unused_parameters=is_custom(run.config.model.name))
        return {"devices": train.devices, "strategy": strategy}

    with shortages_explained(run.path):
        fit_here(run, task["fold"], report, hardware, writes=rank == 0, search=record)


def _environment(rank: int) -> dict[str, str]:
    """Tell Lightning that the process is already launched, and keep its traffic on loopback."""
    variables = {"LOCAL_RANK": str(rank), "NODE_RANK": "0", "TORCH_CPP_LOG_LEVEL": "ERROR"}
    for _, name in socket.if_nameindex():
        if name in ("lo", "lo0"):
            variables |= {"GLOO_SOCKET_IFNAME": name, "NCCL_SOCKET_IFNAME": name}
    return variables


def _check(run: RunFolder, number: int | None) -> None:
    """Refuse more processes than there are GPUs, or than a batch can feed."""
    train, trials = run.config.train, run.trials()
    kind = accelerator(train)
    gpus = torch.cuda.device_count() if kind == "cuda" else 1
    if kind != "cpu" and gpus < train.devices:
        raise EegdlError(
            f"train.devices={train.devices} needs as many CUDA GPUs, and {gpus} {kind} GPU is "
            "visible. Lower it, or set train.accelerator=cpu."
        )
    windows = window_index(run.config.data.sliding, trials.frame.length, trials.sfreq)
    batch = min(train.batch_size, len(run.fold(number).train) * len(windows))
    if batch < 2 * train.devices:
        raise EegdlError(
            f"train.devices={train.devices} shares each batch of {batch}, which leaves a process "
            "fewer than two trials. Lower it, or raise train.batch_size."
        )


def _fail(message: Message, ranks: list[WorkerProcess], name: str) -> None:
    if "crash" in message:
        time.sleep(_DEATH_NOTICE_SECONDS)
    if codes := [code for rank in ranks if (code := rank.process.poll()) is not None]:
        raise EegdlError(
            f"A process of {name} died (code {codes[0]}), perhaps for lack of memory. "
            "Repeat the command: it goes on from the last checkpoint."
        )
    raise_failure(message, name)
