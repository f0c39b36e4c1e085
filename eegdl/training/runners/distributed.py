"""One fit shared by several processes of this machine, through Lightning's DDP.

Each process takes its part of every training batch. Held-out trials are never divided: the
first process scores them all, so none is padded in or counted twice.
"""

import queue
import socket
import time
import uuid
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

import torch

from eegdl.errors import EegdlError
from eegdl.models.registry import is_custom
from eegdl.runs.folder import RunFolder
from eegdl.training.devices import device_for, explain
from eegdl.training.fit import fit_here
from eegdl.training.progress import Report, Stage, fold_name
from eegdl.training.resources import shortages_explained
from eegdl.training.runners.process import FoldTask, Message, WorkerProcess, raise_failure
from eegdl.training.search import choose

if TYPE_CHECKING:
    from eegdl.training.trainer import Hardware

# A process that loses a peer fails before the peer's death is known; wait this long for the news.
_DEATH_NOTICE_SECONDS = 0.5


def fit_distributed(run: RunFolder, task: FoldTask, report: Report | None = None) -> None:
    """Fit a fold in ``train.devices`` new processes, and end them all whatever happens.

    Args:
        run: The run, under the configuration to fit.
        task: Names the fold.
        report: Is called after each epoch.
    """
    number = task["fold"]
    explain(device_for(run.config.train))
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
            if "stage" in message and report:
                report(Stage(*message["stage"]))
            elif message.keys() & {"mistake", "crash", "died"} and not run.is_finished(number):
                _fail(message, ranks, fold_name(number))
    (run.fold_dir(number) / "checkpoint.pt").unlink(missing_ok=True)


def fit_rank(run: RunFolder, task: FoldTask, report: Report) -> None:
    """Take part in the fit that ``fit_distributed`` started.

    Args:
        run: The run that the task names.
        task: Names the fold, this process's rank, and the file in which the processes meet.
        report: Is called after each epoch, in the first process.
    """
    from lightning.pytorch.strategies import DDPStrategy

    run = run.of_subject(task["subject"]) if task["subject"] else run
    run, record, _ = choose(run, task["fold"])
    rank, train = task["rank"], run.config.train
    on_gpu = device_for(train).kind == "cuda"
    if on_gpu:
        torch.cuda.set_device(rank)
    torch.distributed.init_process_group(
        "nccl" if on_gpu and torch.distributed.is_nccl_available() else "gloo",
        store=torch.distributed.FileStore(task["store"], train.devices),
        rank=rank,
        world_size=train.devices,
    )

    def hardware() -> "Hardware":
        strategy = DDPStrategy(find_unused_parameters=is_custom(run.config.model.name))
        return {"devices": train.devices, "strategy": strategy}

    with shortages_explained(run.path):
        fit_here(run, task["fold"], report, hardware, writes=rank == 0, search=record)


def _environment(rank: int) -> dict[str, str]:
    """Tell Lightning that the process is already launched, and keep its traffic on loopback."""
    variables = {"LOCAL_RANK": str(rank), "NODE_RANK": "0", "TORCH_CPP_LOG_LEVEL": "ERROR"}
    with suppress(OSError):
        for _, name in socket.if_nameindex():
            if name in ("lo", "lo0"):
                variables |= {"GLOO_SOCKET_IFNAME": name, "NCCL_SOCKET_IFNAME": name}
    return variables


def _fail(message: Message, ranks: list[WorkerProcess], name: str) -> None:
    if "crash" in message:
        time.sleep(_DEATH_NOTICE_SECONDS)
    if codes := [code for rank in ranks if (code := rank.process.poll()) is not None]:
        raise EegdlError(
            f"A process of {name} died (code {codes[0]}), perhaps for lack of memory. "
            "Repeat the command: it goes on from the last checkpoint."
        )
    raise_failure(message, name)
