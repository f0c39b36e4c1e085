"""One fold's trials as a LightningDataModule."""

from collections.abc import Callable, Iterator

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from eegdl.data.augment import Augment
from eegdl.data.splits import Fold, make_folds
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import load_trials
from eegdl.errors import EegdlError
from eegdl.schema import AugmentConfig, Config
from eegdl.signal.layout import Layout
from eegdl.signal.windows import window_index

Batch = tuple[Tensor, Tensor]


def target_scale(trials: Trials, index: np.ndarray) -> Tensor | None:
    """Return the mean and standard deviation of some trials' numbers; None for classes."""
    if len(trials.classes) > 1:
        return None
    numbers = trials.labels[index].astype(np.float64)
    return torch.tensor([numbers.mean(), numbers.std() or 1.0], dtype=torch.float32)


class _Batches(IterableDataset[Batch]):
    """Whole batches, each gathered from the mapped trials by one indexing operation."""

    def __init__(self, count: int, generate: Callable[[], Iterator[Batch]]) -> None:
        self.count, self.generate = count, generate

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        return self.generate()


class EEGDataModule(lightning.LightningDataModule):
    """Batches ``(signal, label)`` of one fold, preprocessed as ``config.data`` says.

    ``signal`` is ``(batch, channel, time)``, or ``(batch, row, column, time)`` on a mesh. With
    ``data.sliding`` a row is a window. Only training batches are shuffled and augmented.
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
        self.config = config
        self.trials = load_trials(config.data) if trials is None else trials
        self.fold = fold if isinstance(fold, Fold) else self._numbered(fold)
        self._seed = config.seed if seed is None else seed
        self._first_epoch, self._passes = first_epoch, 0
        self._labels = self.trials.labels
        index = window_index(config.data.sliding, self.trials.frame.length, self.trials.sfreq)
        self._starts = index[:, 0]
        self._windows = np.lib.stride_tricks.sliding_window_view(
            self.trials.signal, index.shape[1], axis=-1
        )
        self._layout = Layout(config.data.layout, self.trials.channels)
        self._augment = None
        if config.train.augment != AugmentConfig():
            self._augment = Augment(
                config.train.augment, self.trials.channels, self.trials.classes, self.trials.sfreq
            )

    def _numbered(self, number: int) -> Fold:
        folds = make_folds(self.trials, self.config.split)
        if not 0 <= number < len(folds):
            raise EegdlError(f"There is no fold {number}. Choose from 0 to {len(folds) - 1}.")
        return folds[number]

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.fold.train, training=True)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.fold.validation, training=False)

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.fold.test, training=False)

    def _loader(self, index: np.ndarray, training: bool) -> DataLoader[Batch]:
        total = len(index) * len(self._starts)
        rank, world = 0, 1
        if training and self.trainer:
            rank, world = self.trainer.global_rank, self.trainer.world_size
        # Batch norm needs two rows in each process, so a smaller remainder joins the last batch.
        edges = list(range(0, total, self.config.train.batch_size))
        if len(edges) > 1 and total - edges[-1] < 2 * world:
            edges.pop()

        def generate() -> Iterator[Batch]:
            order = self._shuffled(total) if training else np.arange(total)
            for start, stop in zip(edges, [*edges[1:], total], strict=False):
                trial, window = np.divmod(order[start:stop][rank::world], len(self._starts))
                rows = index[trial]
                x = torch.from_numpy(
                    np.ascontiguousarray(self._windows[rows, :, self._starts[window]])
                )
                y = torch.from_numpy(self._labels[rows])
                if training and self._augment:
                    x, y = self._augment(x, y)
                yield self._layout(x), y

        # Its own generator keeps the loader from drawing on the seed that dropout uses.
        return DataLoader(
            _Batches(len(edges), generate), batch_size=None, generator=torch.Generator()
        )

    def _shuffled(self, total: int) -> np.ndarray:
        epoch = self.trainer.current_epoch if self.trainer else self._passes
        self._passes += 1
        return np.random.default_rng([self._seed, self._first_epoch + epoch]).permutation(total)
