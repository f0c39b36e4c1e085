"""A small perceptron as a scikit-learn classifier, trained by Lightning with full-batch L-BFGS."""

import math
from typing import Self

import numpy as np
import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from scipy.special import softmax
from sklearn.model_selection import GroupShuffleSplit
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from eegdl.errors import EegdlError
from eegdl.features.base import ProbabilisticClassifier
from eegdl.notices import quiet

_SPLITS_TRIED = 32
_LINE_SEARCH_STEPS = 25


class Mlp(ProbabilisticClassifier):
    """One layer of tanh units and a softmax, for standardised features (sample, feature).

    Args:
        hidden: The number of tanh units.
        penalty: The L2 penalty on the weights, against the summed loss. Without one, L-BFGS can
            go from untrained to overfitted in one step, and leave nothing to stop early at.
        validation: The share of the groups that is held back to stop training; 0 for none.
        epochs: The most L-BFGS steps, each over all training samples.
        patience: Stop after this many steps without a lower validation loss.
        seed: Decides the validation groups and the first weights.

    Attributes:
        hidden_weight_, hidden_bias_, output_weight_, output_bias_: The best step's weights.
        held_back_: The positions of the validation samples.
        losses_: The validation loss after each step.
    """

    __module__ = "eegdl.models.mlp"  # The path that stored pipelines name.

    def __init__(
        self,
        hidden: int = 10,
        penalty: float = 1.0,
        validation: float = 0.15,
        epochs: int = 200,
        patience: int = 10,
        seed: int = 0,
    ) -> None:
        self.hidden = hidden
        self.penalty = penalty
        self.validation = validation
        self.epochs = epochs
        self.patience = patience
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Train the perceptron.

        Args:
            X: ``(sample, feature)``.
            y: ``(sample,)``.
            groups: ``(sample,)``. Samples of one group are all trained on, or all held back.
        """
        X, y = validate_data(self, X, y, dtype=np.float32)
        self.classes_, labels = np.unique(y, return_inverse=True)
        held = hold_back(labels, groups, self.validation, self.seed)
        seen = X[~held]
        basis = _span(seen)
        sides = [seen, X[held]] if held.any() else [seen]
        if basis is not None:
            sides = [basis.coordinates] + [side @ seen.T @ basis.mixture for side in sides[1:]]
        network = _Network(sides[0], len(self.classes_), self)
        _train(network, list(zip(sides, (labels[~held], labels[held]), strict=False)), self)
        weight, self.hidden_bias_, self.output_weight_, self.output_bias_ = network.best
        self.hidden_weight_ = weight if basis is None else seen.T @ (basis.mixture @ weight)
        self.held_back_ = np.flatnonzero(held)
        self.losses_ = np.array(network.losses)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """(sample, feature) -> (sample, class)."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float32, reset=False)
        units = np.tanh(X @ self.hidden_weight_ + self.hidden_bias_).astype(np.float64)
        return softmax(units @ self.output_weight_ + self.output_bias_, axis=1)

    def details(self) -> dict[str, object]:
        """How training was stopped, for the fold's record."""
        return {"n_validation": len(self.held_back_), "validation_loss": self.losses_.tolist()}


def hold_back(labels: np.ndarray, groups: np.ndarray | None, share: float, seed: int) -> np.ndarray:
    """Return a mask ``(sample,)`` of whole groups for validation, with classes evenly shared.

    Every class stays in training. Where no choice of groups allows that, the mask is empty.

    Args:
        labels: ``(sample,)``: class numbers.
        groups: ``(sample,)``. None makes each sample a group.
        share: The share of the groups to hold back.
        seed: Decides which choices are tried.
    """
    if not 0 <= share < 1:
        raise EegdlError(f"model.validation is {share}. Give a share from 0 to below 1.")
    groups = np.arange(len(labels)) if groups is None else np.asarray(groups)
    n_groups, totals = len(np.unique(groups)), np.bincount(labels)
    held = np.zeros(len(labels), dtype=bool)
    if share == 0 or n_groups < 2:
        return held
    size = min(max(1, round(share * n_groups)), n_groups - 1)
    splitter = GroupShuffleSplit(_SPLITS_TRIED, test_size=size, random_state=seed)
    candidates = []
    for _, side in splitter.split(labels, groups=groups):
        shares = np.bincount(labels[side], minlength=len(totals)) / totals
        if shares.max() < 1:
            candidates.append((np.ptp(shares), side))
    if candidates:
        held[min(candidates, key=lambda candidate: candidate[0])[1]] = True
    return held


class _Span:
    """Orthonormal axes ``samples.T @ mixture`` through the samples, and their coordinates."""

    def __init__(self, samples: np.ndarray) -> None:
        power, axes = np.linalg.eigh((samples @ samples.T).astype(np.float64))
        real = power > power[-1] * 1e-6
        size = np.sqrt(power[real])
        self.coordinates = (axes[:, real] * size).astype(np.float32)
        self.mixture = (axes[:, real] / size).astype(np.float32)


def _span(samples: np.ndarray) -> _Span | None:
    """The samples' own coordinates, where these are fewer than the features.

    Gradients never leave the space that the samples span, so training there gives the same
    kind of network; with 60,000 features and 800 samples it is 75 times less work a step.
    """
    return _Span(samples) if samples.shape[1] > len(samples) and samples.any() else None


class _Network(LightningModule):
    """The perceptron. ``best`` holds its weights at the lowest validation loss, or the last."""

    def __init__(self, inputs: np.ndarray, n_classes: int, settings: Mlp) -> None:
        super().__init__()
        rng, hidden = np.random.default_rng(settings.seed), settings.hidden
        self.decay = settings.penalty / len(inputs)
        # Scaled so that the tanh units start unsaturated however many features there are.
        self.scale = 1 / math.sqrt(float(np.sum(inputs**2)) / len(inputs) or 1.0)
        initial = [
            rng.normal(0, 0.1, (inputs.shape[1], hidden)),
            np.zeros(hidden),
            rng.normal(0, hidden**-0.5, (hidden, n_classes)),
            np.zeros(n_classes),
        ]
        self.weights = nn.ParameterList(torch.tensor(w, dtype=torch.float32) for w in initial)
        self.losses: list[float] = []
        self._remember()

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        hidden_weight, hidden_bias, output_weight, output_bias = self.weights
        units = torch.tanh(features @ hidden_weight * self.scale + hidden_bias)
        return units @ output_weight + output_bias

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        size = self.weights[0].square().sum() + self.weights[2].square().sum()
        return nn.functional.cross_entropy(self(batch[0]), batch[1]) + self.decay * size / 2

    def validation_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> None:
        loss = float(nn.functional.cross_entropy(self(batch[0]), batch[1]))
        if loss < min(self.losses, default=math.inf):
            self._remember()
        self.losses.append(loss)
        self.log("validation_loss", loss, batch_size=len(batch[1]))

    def on_train_end(self) -> None:
        if not self.losses:
            self._remember()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.LBFGS(
            self.parameters(),
            max_iter=1,
            max_eval=_LINE_SEARCH_STEPS,
            history_size=20,
            line_search_fn="strong_wolfe",
        )

    def _remember(self) -> None:
        self.best = [weight.detach().numpy().copy() for weight in self.weights]
        self.best[0] *= self.scale


def _train(network: _Network, sides: list[tuple[np.ndarray, np.ndarray]], settings: Mlp) -> None:
    """Fit on the first (features, labels) pair, and stop by the second if there is one."""
    training, *validation = [
        DataLoader(TensorDataset(torch.tensor(x[None]), torch.tensor(y[None])), batch_size=None)
        for x, y in sides
    ]
    stopping = EarlyStopping("validation_loss", patience=settings.patience)
    with quiet(), torch.random.fork_rng(devices=[]):
        Trainer(
            accelerator="cpu",
            devices=1,
            plugins=LightningEnvironment(),
            max_epochs=settings.epochs,
            callbacks=[stopping] if validation else [],
            limit_val_batches=len(validation),
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(network, training, validation or None)
