"""The ``model``, ``split`` and ``train`` sections, and the whole configuration."""

from functools import reduce
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from eegdl.schema.base import Section, Selection
from eegdl.schema.caveats import Caveat
from eegdl.schema.data import DataConfig

AUTO = "auto"
"""The model name that stands for a search over the paradigm's quick models."""

ESTIMATOR = "sklearn:"
"""In front of ``some.module:name``, it marks a model as a scikit-learn estimator."""

OwnCode = Annotated[str, Field(pattern=r"^[^:]+:[^:]+$")]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Probability = Annotated[float, Field(ge=0, lt=1)]


def unmarked(name: str) -> str:
    """Return a model's name without the mark of an estimator."""
    return name.removeprefix(ESTIMATOR) if name.count(":") == 2 else name


class ModelConfig(Section):
    """The model. Its own options stand beside these keys."""

    model_config = ConfigDict(extra="allow")

    name: str = "cnn1d"
    """A name from `eegdl list models`, `auto`, or `some.module:Class` for any PyTorch module,
    LightningModule or scikit-learn estimator."""
    search: dict[str, list[Any]] | None = None
    """Comparison models: options with the values to try inside each fold."""

    @property
    def options(self) -> dict[str, Any]:
        """The model's own options."""
        return dict(self.model_extra or {})


class SplitConfig(Section):
    """How trials are divided into folds."""

    scheme: Literal[
        "subject_kfold", "leave_one_subject_out", "fixed", "cross_session", "within_subject"
    ] = "subject_kfold"
    """Test on unseen subjects, on an unseen session, or on unseen trials of the same subject."""
    test_subjects: Selection | None = None
    """`fixed`: the subjects to test on. All others are trained on."""
    folds: Annotated[int, Field(ge=2)] = 10
    """Folds of `subject_kfold`; blocks a subject with `by: block`."""
    shuffle: bool = False
    """`subject_kfold`: deal subjects into folds at random, not in order."""
    test_sessions: Selection | None = None
    """`cross_session`: test on these sessions only; null holds out each session in turn."""
    by: Literal["block", "run", "holdout"] = "block"
    """`within_subject`: contiguous blocks of whole trials, whole runs, or repeated hold-out."""
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 10
    """`by: holdout`: random splits a subject."""
    test_fraction: Fraction = 0.3
    """`by: holdout`: the share of each class that is held out."""
    validation: NonNegativeInt | Fraction = 0
    """How many subjects (sessions, runs, blocks), or what share, of the training side validate."""
    train_trials: PositiveInt | None = None
    """Train each fold on this many trials only, drawn in the classes' proportions."""
    seed: NonNegativeInt = 0
    """Seeds the random choices of the split, so that runs with another `seed` share folds."""

    @property
    def by_subject(self) -> bool:
        """Whether every fold tests on subjects that it has not trained on."""
        return self.scheme in ("subject_kfold", "leave_one_subject_out", "fixed")


class AugmentConfig(Section):
    """Changes to training batches. Validation and test trials are never augmented."""

    noise: NonNegativeFloat = 0.0
    """Gaussian noise, as a multiple of the trial's standard deviation."""
    shift: NonNegativeFloat = 0.0
    """Largest random time shift in seconds."""
    channel_dropout: Probability = 0.0
    """Probability that a channel is set to zero."""
    recombine: NonNegativeInt = 0
    """Rebuild trials from this many segments of same-class trials; 0 is off."""
    mirror: bool | Literal["auto"] = False
    """Swap left and right electrodes, and the labels that have a side, in half the trials.
    `auto` does so if the montage and classes are symmetric, where `true` insists on it."""


class TrainConfig(Section):
    """How a network is trained. Comparison models use `threads` alone."""

    epochs: PositiveInt = 50
    """Passes over the training trials."""
    batch_size: PositiveInt = 32
    """Trials, or sliding windows, in a step."""
    lr: PositiveFloat = 1e-4
    """Learning rate; the peak rate under a schedule."""
    loss: Literal["auto", "cross_entropy", "mse", "mae", "huber"] | OwnCode = "auto"
    """`auto` is `cross_entropy` for classes and `mse` for a number. `some.module:Name` is a class
    or function that takes the outputs and the targets."""
    optimizer: Literal["adam", "adamw", "sgd"] | OwnCode = "adam"
    """`adamw` decouples the weight decay. `some.module:Class` is any PyTorch optimizer."""
    momentum: Probability = 0.0
    """Momentum of `sgd`, or of an optimizer class that takes one."""
    gradient_clip: PositiveFloat | None = None
    """Scale each step's gradient down to at most this Euclidean norm."""
    weight_decay: NonNegativeFloat = 0.0
    """Weight decay."""
    schedule: Literal["constant", "cosine", "linear"] = "constant"
    """How the rate falls to zero after the warm-up."""
    warmup: Probability = 0.0
    """Share of the steps over which the rate rises from zero."""
    class_weights: Literal["none", "balanced"] | dict[str, PositiveFloat] = "none"
    """`balanced` weighs classes inversely to their training counts; or a weight a class."""
    label_smoothing: Probability = 0.0
    """Share of each target that is spread over all classes."""
    augment: AugmentConfig = AugmentConfig()
    """Augmentation."""
    ensemble: Annotated[int, Field(ge=1, le=1000)] = 1
    """Train this many networks from different seeds and average their probabilities."""
    init: str | None = None
    """Start from the weights in this `model.pt` or run folder."""
    pretrained: str | None = None
    """Start from the weights that the model class's `from_pretrained` loads from this folder or
    hub name, with a new output layer."""
    probe: bool = False
    """With `pretrained` or `init`: train the output layer alone, and leave the rest as it is."""
    callbacks: tuple[OwnCode, ...] = ()
    """Lightning callbacks: each a class, or a function that returns one, as `some.module:Name`."""
    patience: PositiveInt | None = None
    """With validation: stop after this many epochs without a lower validation loss."""
    keep: Literal["best", "last"] = "best"
    """With validation: keep the epoch with the lowest validation loss, or the last."""
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    """`auto` takes a GPU if the network is large enough to gain from it. A run that has begun goes
    on with another value, and on the CPU where its GPU is missing."""
    precision: Literal[32, "32-true", "16-mixed", "bf16-mixed"] = "32-true"
    """Mixed precision for training. Scoring and export are always float32."""
    devices: Annotated[int, Field(ge=1, le=1024)] = 1
    """Processes (one a GPU) that share each fit through DDP."""
    threads: Annotated[int, Field(ge=1, le=1024)] = 1
    """CPU threads a fit. It is fixed so that results do not depend on `--jobs` or the machine."""


class Config(Section):
    """Everything that decides a run's results."""

    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """Seeds weights, batch order, dropout and augmentation."""
    data: DataConfig = DataConfig()
    model: ModelConfig = ModelConfig()
    split: SplitConfig = SplitConfig()
    train: TrainConfig = TrainConfig()
    search: dict[str, list[Any]] | list[dict[str, Any]] | None = None
    """Keys of the model, training and preprocessing, with the values to try inside each fold;
    or a list of candidates, each with its own keys and values."""
    per_model: dict[str, dict[str, Any]] | None = None
    """With a search over `model.name`: the keys in which each further model differs from the
    first. eegdl fills it in from the models' defaults."""
    task: Literal["auto", "classification", "regression"] = "auto"
    """`auto` predicts a number where the labels are numbers that mostly do not recur."""
    metric: Literal["auto", "accuracy", "balanced_accuracy", "roc_auc", "kappa", "mae", "r2"] = (
        "auto"
    )
    """The primary metric. `auto` is accuracy, unless a class is rare or a subject has one label;
    for a number it is `mae`."""
    eyes_control: bool = True
    """After training, run the quick controls on the same folds: eyes, mains hum and others."""

    @property
    def searched(self) -> dict[str, list[Any]]:
        """The values to try by dotted key: those of ``model.search`` and of ``search``."""
        options = {f"model.{name}": values for name, values in (self.model.search or {}).items()}
        if not isinstance(self.search, list):
            return options | (self.search or {})
        keys = dict.fromkeys(key for item in self.search for key in item)
        return {key: [item[key] for item in self.search if key in item] for key in keys}

    @property
    def model_title(self) -> str:
        """The model's name, or the names that the search chooses among."""
        if self.model.name == AUTO:
            return AUTO
        return " | ".join(dict.fromkeys(map(unmarked, self.values_of("model.name"))))

    def own_code(self) -> dict[str, str]:
        """Return the names of code from outside eegdl, each with the key that holds it."""
        keys = ("model.name", "train.loss", "train.optimizer")
        names = {name: key for key in keys for name in self.values_of(key) if ":" in name}
        groups = self.values_of("train.callbacks")
        return names | {name: "train.callbacks" for group in groups for name in group}

    def values_of(self, key: str) -> list[Any]:
        """Return the values that a dotted key has in any of the search's candidates."""
        if isinstance(self.search, list):
            usual = reduce(getattr, key.split("."), self)
            return [item.get(key, usual) for item in self.search]
        if key in self.searched:
            return self.searched[key]
        others = [own[key] for own in (self.per_model or {}).values() if key in own]
        return [reduce(getattr, key.split("."), self), *others]

    def ever(self, key: str, off: object = None) -> bool:
        """Say whether any candidate gives a dotted key another value than ``off``."""
        return any(value != off for value in self.values_of(key))

    def caveat_kinds(self) -> list[Caveat]:
        """Return what a reader of this configuration's results must be told."""
        data = self.data
        cases = {
            Caveat.SIMULATED: data.source == "simulated",
            Caveat.SHUFFLED: data.shuffle_labels,
            Caveat.ALIGNED: "euclidean" in self.values_of("data.align"),
            Caveat.ALIGNED_BY_RUN: "run" in self.values_of("data.align"),
            Caveat.ALIGNED_ONLINE: "online" in self.values_of("data.align"),
            Caveat.ICA: self.ever("data.ica", "none"),
            Caveat.REJECTED: data.reject is not None,
            Caveat.WARM_START: self.ever("train.init"),
            Caveat.PRETRAINED: self.ever("train.pretrained"),
        }
        return [caveat for caveat, holds in cases.items() if holds]

    def caveats(self) -> list[str]:
        """Return the sentences that must stand wherever this configuration's results are shown."""
        return [caveat.sentence for caveat in self.caveat_kinds()]
