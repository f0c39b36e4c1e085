"""One fold's trials as a LightningDataModule."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, TypedDict

import lightning
import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset

from eegdl.data.augment import Augment
from eegdl.data.copies.sides import checked_for_copies
from eegdl.data.extra import require_one_study
from eegdl.data.splits import Fold, make_folds
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import as_task, load_raw, load_trials, stored, with_task
from eegdl.errors import EegdlError, suggest
from eegdl.own.lightning_copy import pytorch_lightning
from eegdl.schema import AugmentConfig, Config
from eegdl.signal.layout import Layout
from eegdl.signal.windows import window_index


class BatchInfo(TypedDict):
    """Whose the rows of a batch are: int64 ``(batch,)``, numbered from 0 alike in all folds."""

    subject: Tensor
    session: Tensor
    """Each session of each subject has a number of its own."""
    recording: Tensor
    study: Tensor


Batch = tuple[Tensor, Tensor] | tuple[Tensor, Tensor, BatchInfo]
_SIDES = ("train", "validation", "test")
_SHARE_OF_GPU = 0.15
"""One side's trials may take this much of a GPU's free memory, which several fits share."""
_UPLOADED_AT_ONCE = 256


def target_scale(trials: Trials, index: np.ndarray) -> Tensor | None:
    """Return the mean and standard deviation of some trials' numbers; None for classes."""
    if not trials.is_regression:
        return None
    numbers = trials.labels[index].astype(np.float64)
    return torch.tensor([numbers.mean(), numbers.std() or 1.0], dtype=torch.float32)


def _info_numbers(trials: Trials) -> dict[str, np.ndarray]:
    """Return each trial's entries of ``BatchInfo``, numbered in their order of appearance."""
    table = trials.table
    columns = {
        "subject": table["subject"],
        "session": trials.session_index,
        "recording": table["recording"],
        "study": table.get("study", np.zeros(len(table))),
    }
    return {name: pd.factorize(column)[0].astype(np.int64) for name, column in columns.items()}


class TrialDataset(Dataset[Any]):
    """One side of a fold, for a ``DataLoader`` with any sampler. ``dataset(side)`` makes it.

    Item ``i`` is ``(signal, label)``: float32 ``(channel, time)``, or ``(row, column, time)`` on a
    mesh, and the class's position or the number. With ``data.sliding`` an item is a window.
    ``train.batch_info`` adds a dict as a last part. Windows without labels have no ``label``.

    Args:
        config: A resolved configuration.
        trials: All preprocessed trials.
        index: The positions of this side's trials.
        augment: What changes each batch, if anything does.

    Attributes:
        rows: ``(item,)``: each item's position among all trials.
        labels: ``(item,)``: each item's label, before any augmentation.
    """

    def __init__(
        self, config: Config, trials: Trials, index: np.ndarray, augment: Augment | None
    ) -> None:
        windows = window_index(config.data.sliding, trials.frame.length, trials.sfreq)
        self.rows = np.repeat(index, len(windows))
        self.labels = trials.labels[self.rows] if trials.classes else np.zeros_like(self.rows)
        self._info = _info_numbers(trials) if config.train.batch_info else {}
        self._starts, self._length = np.tile(windows[:, 0], len(index)), windows.shape[1]
        self._trials, self._augment = trials, augment
        self._layout = Layout(config.data.layout, trials.channels)

    @property
    def table(self) -> pd.DataFrame:
        """One row per item: ``subject``, ``session``, ``run``, ``onset`` (s) and ``label``."""
        return self._trials.table.iloc[self.rows].reset_index(drop=True)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, item: int) -> Any:
        return self.__getitems__([int(item)])[0]

    def __getitems__(self, items: Sequence[int]) -> list[Any]:
        """Give a ``DataLoader`` the items of a batch, which are augmented together."""
        batch = self.batch(np.asarray(items))
        if isinstance(batch, Tensor):
            return list(batch)

        def row_of(part: Any, row: int) -> Any:
            return part[row] if isinstance(part, Tensor) else {k: v[row] for k, v in part.items()}

        return [tuple(row_of(part, row) for part in batch) for row in range(len(batch[0]))]

    def batch(self, items: np.ndarray) -> Any:
        """Gather the ``items`` (batch,) from the mapped trials by one indexing operation."""
        x, y = self._finished(self._gathered(items), torch.from_numpy(self.labels[items]))
        parts: tuple[Any, ...] = (x, y) if self._trials.classes else (x,)
        if self._info:
            rows = self.rows[items]
            parts += ({name: torch.from_numpy(ids[rows]) for name, ids in self._info.items()},)
        return parts if len(parts) > 1 else x

    def _gathered(self, items: np.ndarray) -> Tensor:
        signal, rows, starts = self._trials.signal, self.rows[items], self._starts[items]
        if self._length == signal.shape[2]:
            gathered = signal[rows]
        else:
            windows = np.lib.stride_tricks.sliding_window_view(signal, self._length, axis=-1)
            gathered = windows[rows, :, starts]
        return torch.from_numpy(np.ascontiguousarray(gathered))

    def _finished(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if self._augment:
            x, y = self._augment(x, y)
        return self._layout(x), y


class _DeviceDataset(TrialDataset):
    """Augments batches on a GPU, and gathers them there too if the side's trials fit."""

    def __init__(
        self,
        config: Config,
        trials: Trials,
        index: np.ndarray,
        augment: Augment | None,
        device: torch.device,
    ) -> None:
        super().__init__(config, trials, index, augment)
        self._device, self._kept = device, np.unique(index)
        self._layout.to(device)

    @cached_property
    def _signal(self) -> Tensor | None:
        """The trials ``_kept``, uploaded when the first batch is asked for."""
        source = self._trials.signal
        shape = len(self._kept), *source.shape[1:]
        if 4 * math.prod(shape) > _SHARE_OF_GPU * _free_memory(self._device):
            return None
        signal = torch.empty(shape, dtype=torch.float32, device=self._device)
        for start in range(0, len(signal), _UPLOADED_AT_ONCE):
            block = slice(start, start + _UPLOADED_AT_ONCE)
            signal[block].copy_(torch.from_numpy(np.asarray(source[self._kept[block]])))
        return signal

    def _gathered(self, items: np.ndarray) -> Tensor:
        if self._signal is None:
            return super()._gathered(items).to(self._device)
        rows = torch.from_numpy(np.searchsorted(self._kept, self.rows[items]))
        x = self._signal.index_select(0, rows.to(self._device))
        if self._length == x.shape[2]:
            return x
        times = torch.from_numpy(self._starts[items, None, None] + np.arange(self._length))
        return x.gather(2, times.to(self._device, torch.int64).expand(-1, x.shape[1], -1))

    def _finished(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return super()._finished(x, y.to(self._device))


def _free_memory(device: torch.device) -> int:
    if device.type == "mps":
        return torch.mps.recommended_max_memory() - torch.mps.driver_allocated_memory()
    return int(torch.get_device_module(device).mem_get_info(device)[0])


class _Batches(IterableDataset[Any]):
    """Whole batches."""

    def __init__(self, count: int, generate: Callable[[], Iterator[Any]]) -> None:
        self.count, self.generate = count, generate

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return self.generate()


def _as_loader(count: int, generate: Callable[[], Iterator[Any]]) -> DataLoader[Any]:
    # Its own generator keeps the loader from drawing on the seed that dropout uses.
    return DataLoader(_Batches(count, generate), batch_size=None, generator=torch.Generator())


class EEGDataModule(lightning.LightningDataModule, pytorch_lightning.LightningDataModule):  # type: ignore[misc]
    """Batches ``(signal, label)`` of one fold, preprocessed as ``config.data`` says.

    ``signal`` is float32 ``(batch, channel, time)``, or ``(batch, row, column, time)`` on a mesh.
    ``label`` is ``(batch,)``: positions in ``classes``, or float32 numbers in the target's unit.
    With ``data.sliding`` a row is a window. Only training batches are shuffled and augmented.
    ``predict_dataloader`` gives the test side's signal alone. ``eegdl.datamodule`` makes one.

    With ``train.batch_info`` a batch ends in a dict of the int64 tensors ``subject``, ``session``,
    ``recording`` and ``study``, each ``(batch,)``. The Trainer may be that of ``lightning`` or of
    ``pytorch_lightning``.

    Args:
        config: A resolved configuration.
        fold: The fold's number, from 0, or its sides.
        trials: The preprocessed trials, if they are loaded already.
        seed: Seeds the order of training batches; by default it is the configuration's.
        first_epoch: The epochs that are done, when a fit goes on.

    Attributes:
        classes: The names of the outputs, in order. A number has one.
        channels: The electrodes' names, in order.
        sfreq: The sampling rate in Hz.
        n_channels: The channels of an input; on a mesh, its cells.
        n_times: The samples of an input.
        n_classes: The outputs that a network needs.
        target_scale: For a number, the training side's mean and standard deviation; else None.
    """

    def __init__(
        self,
        config: Config,
        fold: int | Fold = 0,
        trials: Trials | None = None,
        *,
        seed: int | None = None,
        first_epoch: int = 0,
    ) -> None:
        super().__init__()
        if trials is None:
            require_one_study(config.data)
            trials = load_trials(config.data)
            config = with_task(config, trials)
            trials = as_task(trials, config)
        self.config, self.trials, self.first_epoch = config, stored(trials), first_epoch
        self.fold = fold if isinstance(fold, Fold) else self._numbered(fold)
        self.classes, self.channels, self.sfreq = trials.classes, trials.channels, trials.sfreq
        mesh = Layout(config.data.layout, trials.channels).shape
        self.n_channels = math.prod(mesh) if mesh else len(trials.channels)
        self.n_times = window_index(config.data.sliding, trials.frame.length, trials.sfreq).shape[1]
        self.n_classes = len(trials.classes)
        self.target_scale = target_scale(trials, self.fold.train)
        self.adapt: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None
        """A last change to each batch of the loaders."""
        self.on_device = False
        """Whether the loaders make their batches on the Trainer's GPU, if it has one."""
        self.whole_epochs = False
        """Whether the training loader gives one item, which iterates over an epoch's batches."""
        self._seed, self._passes = config.seed if seed is None else seed, 0
        self._augment = None
        if config.train.augment != AugmentConfig():
            self._augment = Augment.of(config.train, trials)

    def _numbered(self, number: int) -> Fold:
        folds = make_folds(self.trials, self.config.split)
        if not (isinstance(number, int | np.integer) and 0 <= number < len(folds)):
            raise EegdlError(f"There is no fold {number!r}. Choose from 0 to {len(folds) - 1}.")
        if not self.trials.key:  # Trials that were made by hand have no raw form.
            return folds[number]
        return checked_for_copies(load_raw(self.config.data), [folds[number]]).folds[0]

    def dataset(
        self, side: Literal["train", "validation", "test"] = "train", *, augment: bool = True
    ) -> TrialDataset:
        """Return one side as an indexable dataset.

        Args:
            side: Which of the fold's trials.
            augment: Apply ``train.augment`` to the training side. The others never get it.
        """
        if side not in _SIDES:
            raise EegdlError(f"'{side}' is no side of a fold. {suggest(str(side), _SIDES)}")
        return self._dataset(side, augment)

    def _dataset(
        self, side: str, augment: bool, device: torch.device | None = None
    ) -> TrialDataset:
        changes = self._augment if augment and side == "train" else None
        parts = self.config, self.trials, getattr(self.fold, side), changes
        return TrialDataset(*parts) if device is None else _DeviceDataset(*parts, device)

    def _for_trainer(self, side: Literal["train", "validation"]) -> TrialDataset:
        device = self.trainer.strategy.root_device if self.trainer and self.on_device else None
        is_gpu = device is not None and device.type != "cpu"
        return self._dataset(side, True, device) if is_gpu else self.dataset(side)

    def train_dataloader(self) -> DataLoader[Batch]:
        loader = self._loader(self._for_trainer("train"), training=True)
        return _as_loader(1, lambda: iter([loader.dataset])) if self.whole_epochs else loader

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self._for_trainer("validation"))

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.dataset("test"))

    def predict_dataloader(self) -> DataLoader[Tensor]:
        return self._loader(self.dataset("test"), signal_only=True)

    def _loader(
        self, dataset: TrialDataset, training: bool = False, signal_only: bool = False
    ) -> DataLoader[Any]:
        total, rank, world = len(dataset), 0, 1
        if training and self.trainer:
            rank, world = self.trainer.global_rank, self.trainer.world_size
        # Batch norm needs two rows in each process, so a smaller remainder joins the last batch.
        edges = list(range(0, total, self.config.train.batch_size))
        if len(edges) > 1 and total - edges[-1] < 2 * world:
            edges.pop()

        def made(items: np.ndarray) -> Batch | Tensor:
            batch = dataset.batch(items[rank::world])
            batch = (*self.adapt(*batch[:2]), *batch[2:]) if self.adapt else batch
            return batch[0] if signal_only and not isinstance(batch, Tensor) else batch

        def generate() -> Iterator[Batch | Tensor]:
            order = self._shuffled(total) if training else np.arange(total)
            yield from map(made, np.split(order, edges[1:]) if total else [])

        return _as_loader(len(edges), generate)

    def _shuffled(self, total: int) -> np.ndarray:
        epoch = self.trainer.current_epoch if self.trainer else self._passes
        self._passes += 1
        return np.random.default_rng([self._seed, self.first_epoch + epoch]).permutation(total)
