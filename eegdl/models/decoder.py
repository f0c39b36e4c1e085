"""A fitted model with all that it needs: from raw microvolts to probabilities."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.data.trials import Trials
from eegdl.data.trials.online import consecutive_states
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.registry import is_custom, is_network
from eegdl.models.signature import Signature
from eegdl.models.weights import read_weights, write_weights
from eegdl.notices import notice
from eegdl.own.names import code_of
from eegdl.own.source import VERSION, edited
from eegdl.own.trust import require_trust
from eegdl.schema import Config
from eegdl.signal.alignment import online_whiteners
from eegdl.signal.preprocess import Preprocess
from eegdl.storage import plain


class Classifier(Protocol):
    """From preprocessed trials to probabilities. It is constructed as ``(config, signature)``.

    Sliding windows and the electrode layout are its business; filter, reference, alignment and
    normalisation are done before it. ``PipelineClassifier`` also has
    ``fit_trials(trials, index, groups, seed) -> details``; networks are fitted by a Trainer.
    """

    @property
    def n_parameters(self) -> int | None:
        """How many numbers were learnt, where that has a meaning."""

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Score ``(trial, channel, time)`` as ``(trial, class)``."""

    def score_trials(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """Score some of the cached trials, with bounded memory and any cached features."""

    def cpu(self) -> Self:
        """Move to the CPU."""

    def graph(self) -> nn.Module:
        """Return a module that computes ``probabilities``, or say why there is none."""

    def store(self, path: Path) -> dict[str, Any]:
        """Return tensors and plain data for the file ``path``; write any sibling file needed."""

    def restore(self, state: dict[str, Any], path: Path) -> None:
        """Take back what ``store`` gave."""


_BLOCK = 256


def new_classifier(
    config: Config, signature: Signature, seed: int = 0, state: dict[str, Any] | None = None
) -> Classifier:
    """Return an untrained network or pipeline.

    Args:
        config: Names the model and its options.
        signature: What it takes in and gives out.
        seed: Decides a network's first weights.
        state: What a stored model's ``store`` gave, if that is to be restored into it.
    """
    if is_network(config.model.name):
        saved = None if state is None else state.get("arguments", {})
        return NetworkClassifier(config, signature, seed, saved)
    from eegdl.models.pipelines.classifier import PipelineClassifier
    from eegdl.models.pipelines.own import EstimatorClassifier

    kind = EstimatorClassifier if is_custom(config.model.name) else PipelineClassifier
    return kind(config, signature)


class _Graph(nn.Module):
    def __init__(self, preprocess: Preprocess, classifier: nn.Module) -> None:
        super().__init__()
        self.preprocess, self.classifier = preprocess, classifier

    def forward(self, eeg: Tensor, alignment: Tensor | None = None) -> Tensor:
        return self.classifier(self.preprocess(eeg, alignment))


@dataclass(frozen=True, eq=False)
class Decoder:
    """Preprocessing and a fitted classifier."""

    config: Config
    signature: Signature
    classifier: Classifier
    alignment: np.ndarray | None = None
    """Models that need calibration: the training subjects' mean matrix, a stand-in until then."""
    seen: dict[str, list[str]] = field(default_factory=dict)
    """The ``subjects`` (as ``source/name``) and ``recordings`` (digests) it learnt from."""
    notes: dict[str, Any] = field(default_factory=dict)
    """Plain data on what was done to it after training, and on how much it ``learnt_from``."""
    fingerprints: list[Any] = field(default_factory=list)
    """Of a network's trials, for each stage of training; None where a stage left none."""

    @property
    def preprocess(self) -> Preprocess:
        """The steps in front of the classifier."""
        return Preprocess(self.config.data, self.signature.sfreq)

    def preprocessed(
        self, raw: np.ndarray, alignment: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Yield raw ``(trial, channel, n_times)`` as the classifier takes them, in blocks.

        ``alignment`` is one matrix, or one per trial; by default it is the stored one. A model
        that aligns online has none, and takes the trials as one person's, in the order of time.
        """
        steps = self.preprocess
        matrices = self.alignment if alignment is None else alignment
        if matrices is None and self.config.data.align == "online":
            matrices = online_whiteners(steps.advance(raw, consecutive_states(raw, steps.advance)))
        if matrices is not None:
            matrices = np.broadcast_to(matrices, (len(raw), *matrices.shape[-2:]))
        for start in range(0, len(raw), _BLOCK):
            parts = [
                array[start : start + _BLOCK] for array in (raw, matrices) if array is not None
            ]
            yield steps(*(torch.tensor(part, dtype=torch.float32) for part in parts)).numpy()

    def probabilities(self, raw: np.ndarray, alignment: np.ndarray | None = None) -> np.ndarray:
        """Score raw ``(trial, channel, n_times)`` as ``(trial, class)``; see ``preprocessed``."""
        scores = map(self.classifier.probabilities, self.preprocessed(raw, alignment))
        return np.concatenate([np.empty((0, len(self.signature.classes)), np.float32), *scores])

    def embed(self, raw: np.ndarray, alignment: np.ndarray | None = None) -> np.ndarray:
        """Map raw ``(trial, channel, n_times)`` to ``(trial, feature)`` at the output layer."""
        embed = self._networks("output layer").embed
        if not len(raw):  # One made-up trial tells the number of features.
            return embed(np.ones((1, raw.shape[1], self.signature.frame.length)))[:0]
        return np.concatenate(list(map(embed, self.preprocessed(raw, alignment))))

    @property
    def network(self) -> nn.Module:
        """The trained network, in evaluation mode; of an ensemble, its first member."""
        return self._networks("PyTorch module").network

    def network_input(self, raw: np.ndarray, alignment: np.ndarray | None = None) -> Tensor:
        """Turn raw ``(trial, channel, n_times)`` into the batch that ``network`` takes."""
        signal = torch.from_numpy(np.concatenate(list(self.preprocessed(raw, alignment))))
        return self._networks("PyTorch module").network_input(signal)

    def _networks(self, wanted: str) -> NetworkClassifier:
        if not isinstance(self.classifier, NetworkClassifier):
            raise EegdlError(
                f"{self.config.model.name} is not a network, so it has no {wanted}. "
                "Train a network, such as model.name=eegnet."
            )
        return self.classifier

    def graph(self) -> nn.Module:
        """Return one module ``(eeg, alignment=None) -> probabilities``, or an ``OnlineGraph``."""
        if self.config.data.align == "online":
            from eegdl.models.online import OnlineGraph

            size = len(self.signature.channels)
            return OnlineGraph(self.preprocess, self.classifier.graph(), size).eval()
        return _Graph(self.preprocess, self.classifier.graph()).eval()

    def save(self, path: Path) -> None:
        """Write tensors and plain data, with no path of this computer among them."""
        config = self.config.model_dump(mode="json")
        config["data"]["path"] = config["train"]["init"] = None
        for study in config["data"].get("extra") or ():
            study.pop("path", None)
        del config["train"]["pretrained_args"]
        if (source := self.config.train.pretrained) and Path(source).is_absolute():
            config["train"]["pretrained"] = Path(source).name
        content = {
            "config": config,
            "signature": plain(asdict(self.signature)),
            "alignment": None if self.alignment is None else torch.tensor(self.alignment),
            "seen": self.seen,
            "notes": self.notes,
            "marks": self.fingerprints,
            "code": _code(self.config),
            "state": self.classifier.store(path),
        }
        write_weights(path, content)

    @classmethod
    def load(cls, path: Path, trust: bool = False) -> "Decoder":
        """Read what ``save`` wrote."""
        stored = read_weights(path)
        config, signature = stored_model(stored, path)
        require_trust(config, path, trust)
        if changed := edited_code(stored, config):
            raise EegdlError(
                f"The code of {config.model.name} has changed since {path} was trained "
                f"({listed(changed)}), so these weights belong to another network. Train again "
                "in another --out folder, or undo the change."
            )
        classifier = new_classifier(config, signature, state=stored["state"])
        classifier.restore(stored["state"], path)
        alignment = None if stored["alignment"] is None else stored["alignment"].numpy()
        history = stored["seen"], stored["notes"], stored_fingerprints(stored)
        return cls(config, signature, classifier, alignment, *history)


def stored_fingerprints(stored: dict[str, Any]) -> list[Any]:
    """Return ``Decoder.fingerprints`` of a model file's content. The first release stored none."""
    return list(stored.get("marks") or [None])


def edited_code(stored: dict[str, Any], config: Config) -> list[str]:
    """Name the user's modules that differ from those which a model file's content was made with.

    Another version of a library only gets a notice.
    """
    then = stored.get("code", {})
    changed = edited(then, _code(config)) if then else []
    for library in (name for name in changed if then[name].startswith(VERSION)):
        notice(f"The weights were trained with {library} {then[library]}; another is installed.")
    return [name for name in changed if not then[name].startswith(VERSION)]


def _code(config: Config) -> dict[str, str]:
    return code_of(config.model.name) if is_custom(config.model.name) else {}


def stored_model(stored: dict[str, Any], path: Path) -> tuple[Config, Signature]:
    """Return the configuration and signature in a model file's content."""
    try:
        facts = stored["signature"]
        names = {key: tuple(facts[key]) for key in ("classes", "channels")}
        return Config.model_validate(stored["config"]), Signature(**{**facts, **names})
    except (KeyError, TypeError, ValueError) as error:
        raise EegdlError(
            f"{path} is not a finished model that this eegdl can read. "
            "Name a run folder or a model.pt file, or upgrade eegdl."
        ) from error
