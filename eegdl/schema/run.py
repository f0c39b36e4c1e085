"""The ``model``, ``split`` and ``train`` sections, and the whole configuration."""

from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from eegdl.metrics import PRIMARY_METRICS
from eegdl.schema.base import Section, Selection
from eegdl.schema.caveats import Caveat
from eegdl.schema.data import DataConfig
from eegdl.schema.keys import Condition, Declared, Setup, Stage, keys_of

AUTO = "auto"
"""The model name that stands for a search over the paradigm's quick models."""

ESTIMATOR = "sklearn:"
"""In front of ``some.module:name``, it marks a model as a scikit-learn estimator."""

CALIBRATION_WEIGHT = 10
"""How many trials of other people one trial of ``split.calibration`` counts as. Of 1, 3, 10 and
30, this did best on PhysioNet."""

OwnCode = Annotated[str, Field(pattern=r"^[^:]+:[^:]+$")]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Probability = Annotated[float, Field(ge=0, lt=1)]
if TYPE_CHECKING:
    MetricName = str
else:
    MetricName = Literal["auto", *PRIMARY_METRICS]


def without_estimator_prefix(name: str) -> str:
    """Return a model's name without the ``sklearn:`` that stands before a user's estimator."""
    return name.removeprefix(ESTIMATOR) if name.count(":") == 2 else name


def _scheme(*names: str) -> Condition:
    return Condition("split.scheme", lambda setup: setup.config.split.scheme in names)


def _splits_at_random(setup: Setup) -> bool:
    split = setup.config.split
    return bool(split.shuffle or split.by == "holdout" or split.validation or split.train_trials)


def _optimizers_differ(setup: Setup) -> bool:
    train = setup.config.train
    return bool(train.weight_decay) or train.optimizer not in ("adam", "adamw")


NETWORK = Condition("model.name", lambda setup: setup.is_network)
_COMPARISON_MODEL = Condition("model.name", lambda setup: not setup.is_network)
_ON_A_DEVICE = Condition("model.name", NETWORK.holds, "this model runs on the CPU")
_RANDOM_MODEL = Condition(
    "model.name", lambda setup: setup.model_is_random, "this model draws nothing at random"
)
_SEVERAL_MODELS = Condition("search", lambda setup: setup.config.per_model)
_WITHIN_SUBJECT = _scheme("within_subject")
_ACROSS_SUBJECTS = Condition("split.scheme", lambda setup: setup.config.split.by_subject)
_HAS_FOLD_COUNT = (
    _scheme("subject_kfold", "within_subject"),
    Condition(
        "split.by", lambda setup: setup.config.split.by_subject or setup.config.split.by == "block"
    ),
)
_HOLDS_OUT = (
    _WITHIN_SUBJECT,
    Condition("split.by", lambda setup: setup.config.split.by == "holdout"),
)
_RANDOM_SPLIT = Condition(
    "split.scheme", _splits_at_random, "nothing in this split is drawn at random"
)
_VALIDATES = Condition("split.validation", lambda setup: setup.config.split.validation)
_OPTIMIZERS_DIFFER = Condition(
    "train.weight_decay",
    _optimizers_differ,
    "adam and adamw are the same without train.weight_decay",
)
_TAKES_MOMENTUM = Condition(
    "train.optimizer",
    lambda setup: set(setup.config.values_of("train.optimizer")) - {"adam", "adamw"},
)
_PRETRAINED = Condition("train.pretrained", lambda setup: setup.config.uses("train.pretrained"))
STARTS_FROM_WEIGHTS = Condition(
    "train.pretrained",
    lambda setup: setup.config.uses("train.pretrained") or setup.config.uses("train.init"),
)


def _mirror_phrase(mirror: bool | str) -> str:
    return "left-right mirroring" + " if montage and classes were symmetric" * (mirror == "auto")


class ModelConfig(Section):
    """The model. Its own options stand beside these keys."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, Declared(names_code=True)] = "cnn1d"
    """A name from `eegdl list models`, `auto`, or `some.module:Class` for any PyTorch module,
    LightningModule or scikit-learn estimator."""
    search: Annotated[
        dict[str, list[Any]] | None,
        Declared(requires=(_COMPARISON_MODEL,), search_objection="it is a search itself"),
    ] = None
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
    test_subjects: Annotated[Selection | None, Declared(requires=(_scheme("fixed"),))] = None
    """`fixed`: the subjects to test on. All others are trained on."""
    folds: Annotated[int, Field(ge=2), Declared(requires=_HAS_FOLD_COUNT)] = 10
    """The number of folds of `subject_kfold`, or of blocks per subject with `by: block`."""
    shuffle: Annotated[bool, Declared(requires=(_scheme("subject_kfold"),))] = False
    """`subject_kfold`: deal subjects into folds at random, not in order."""
    test_sessions: Annotated[Selection | None, Declared(requires=(_scheme("cross_session"),))] = (
        None
    )
    """`cross_session`: test on these sessions only; null holds out each session in turn."""
    by: Annotated[Literal["block", "run", "holdout"], Declared(requires=(_WITHIN_SUBJECT,))] = (
        "block"
    )
    """`within_subject`: contiguous blocks of whole trials, whole runs, or repeated hold-out."""
    repeats: Annotated[int, Field(ge=1, le=10_000), Declared(requires=_HOLDS_OUT)] = 10
    """`by: holdout`: the number of random splits per subject."""
    test_fraction: Annotated[Fraction, Declared(requires=_HOLDS_OUT)] = 0.3
    """`by: holdout`: the share of each class that is held out."""
    validation: Annotated[NonNegativeInt | Fraction, Declared(Stage.TRAINING_SIDE)] = 0
    """How many subjects (sessions, runs, blocks), or what share, of the training side validate."""
    train_trials: Annotated[PositiveInt | None, Declared(Stage.TRAINING_SIDE)] = None
    """Train each fold on this many trials only, drawn in the classes' proportions."""
    calibration: Annotated[
        NonNegativeInt, Declared(requires=(_ACROSS_SUBJECTS,), caveat=Caveat.CALIBRATION)
    ] = 0
    """Across subjects: each test person's first so many trials are learnt from, and not scored."""
    scored_after: Annotated[NonNegativeInt, Declared(requires=(_ACROSS_SUBJECTS,))] = 0
    """Across subjects: leave each test person's first so many trials unscored, so that runs with
    less `calibration` are tested on the same trials. A grid over `calibration` sets it."""
    seed: Annotated[NonNegativeInt, Declared(matters_if=(_RANDOM_SPLIT,))] = 0
    """Seeds the random choices of the split, so that runs with another `seed` share folds."""

    @property
    def by_subject(self) -> bool:
        """Whether every fold tests on subjects that it has not trained on, but for calibration."""
        return self.scheme in ("subject_kfold", "leave_one_subject_out", "fixed")

    @property
    def n_unscored(self) -> int:
        """How many of each test person's first trials are not scored."""
        return max(self.calibration, self.scored_after)


class AugmentConfig(Section):
    """Changes to training batches. Validation and test trials are never augmented."""

    noise: Annotated[NonNegativeFloat, Declared(phrase="Gaussian noise ({} SD)")] = 0.0
    """Gaussian noise, as a multiple of the trial's standard deviation."""
    shift: Annotated[NonNegativeFloat, Declared(phrase="time shifts of up to {} s")] = 0.0
    """Largest random time shift in seconds."""
    channel_dropout: Annotated[Probability, Declared(phrase="channel dropout ({})")] = 0.0
    """Probability that a channel is set to zero."""
    recombine: Annotated[NonNegativeInt, Declared(phrase="recombination of {:segment}")] = 0
    """Rebuild trials from this many segments of same-class trials; 0 is off."""
    mirror: Annotated[bool | Literal["auto"], Declared(phrase=_mirror_phrase)] = False
    """Swap left and right electrodes, and the labels that have a side, in half the trials.
    `auto` does so if the montage and classes are symmetric, where `true` insists on it."""
    time_mask: Annotated[NonNegativeFloat, Declared(phrase="time masks of up to {} s")] = 0.0
    """Set one random stretch of each trial to zero, of up to this many seconds."""
    frequency_mask: Annotated[
        NonNegativeFloat, Declared(phrase="frequency masks of up to {} Hz")
    ] = 0.0
    """Remove one random band from each trial, of up to this many Hz."""
    own: Annotated[OwnCode | None, Declared(names_code=True, phrase="the function {}")] = None
    """`some.module:function` from a batch's signal and labels to the same. It runs last."""


class TrainConfig(Section):
    """How a network is trained. Comparison models use `threads` alone."""

    epochs: PositiveInt = 50
    """Passes over the training trials."""
    batch_size: PositiveInt = 32
    """The number of trials, or of sliding windows, in a batch."""
    accumulate: Annotated[PositiveInt, Declared(phrase="gradients of {} batches per step")] = 1
    """The number of batches whose gradients make one step, as one large batch would."""
    batch_info: bool = False
    """Give a LightningModule batches `(signal, label, info)`, where `info` holds the numbers of
    each row's `subject`, `session`, `recording` and `study`."""
    lr: Annotated[PositiveFloat, Declared(replaced_by="configure_optimizers")] = 1e-4
    """Learning rate; the peak rate under a schedule."""
    loss: Annotated[
        Literal["auto", "cross_entropy", "mse", "mae", "huber"] | OwnCode,
        Declared(replaced_by="training_step", names_code=True),
    ] = "auto"
    """`auto` is `cross_entropy` for classes and `mse` for a number. `some.module:Name` is a class
    or function that takes the outputs and the targets."""
    optimizer: Annotated[
        Literal["adam", "adamw", "sgd"] | OwnCode,
        Declared(
            matters_if=(_OPTIMIZERS_DIFFER,), replaced_by="configure_optimizers", names_code=True
        ),
    ] = "adam"
    """`adamw` decouples the weight decay. `some.module:Class` is any PyTorch optimizer."""
    momentum: Annotated[
        Probability,
        Declared(
            requires=(_TAKES_MOMENTUM,), replaced_by="configure_optimizers", phrase="momentum {}"
        ),
    ] = 0.0
    """Momentum of `sgd`, or of an optimizer class that takes one."""
    gradient_clip: Annotated[
        PositiveFloat | None, Declared(phrase="gradients clipped to a norm of {}")
    ] = None
    """Scale each step's gradient down to at most this Euclidean norm."""
    weight_decay: Annotated[
        NonNegativeFloat, Declared(replaced_by="configure_optimizers", phrase="weight decay {}")
    ] = 0.0
    """Weight decay."""
    schedule: Annotated[
        Literal["constant", "cosine", "linear"],
        Declared(replaced_by="configure_optimizers", phrase="{} decay"),
    ] = "constant"
    """How the rate falls to zero after the warm-up."""
    warmup: Annotated[
        Probability,
        Declared(replaced_by="configure_optimizers", phrase="warm-up over {:%} of the steps"),
    ] = 0.0
    """Share of the steps over which the rate rises from zero."""
    class_weights: Annotated[
        Literal["none", "balanced"] | dict[str, PositiveFloat],
        Declared(replaced_by="training_step", phrase="class weights"),
    ] = "none"
    """`balanced` weighs each class inversely to its number of training trials. A mapping gives
    each class its own weight."""
    label_smoothing: Annotated[
        Probability, Declared(replaced_by="training_step", phrase="label smoothing {}")
    ] = 0.0
    """Share of each target that is spread over all classes."""
    augment: AugmentConfig = AugmentConfig()
    """Augmentation."""
    ensemble: Annotated[int, Field(ge=1, le=1000)] = 1
    """Train this many networks from different seeds and average their probabilities."""
    init: Annotated[str | None, Declared(caveat=Caveat.WARM_START, path="always")] = None
    """Start from the weights in this `model.pt` or run folder, in a Lightning checkpoint
    that was trained on `eegdl.datamodule`, or of a ready model such as `pretrained:left-right`."""
    pretrained: Annotated[str | None, Declared(caveat=Caveat.PRETRAINED, path="if it exists")] = (
        None
    )
    """Start from the weights that the model class's `from_pretrained` loads from this folder or
    hub name, with a new output layer."""
    pretrained_args: Annotated[dict[str, Any] | None, Declared(requires=(_PRETRAINED,))] = None
    """Further arguments of `from_pretrained`, such as `{filename: base.safetensors}`."""
    probe: Annotated[bool, Declared(requires=(STARTS_FROM_WEIGHTS,))] = False
    """With `pretrained` or `init`: train only the output layer and what the weights lack."""
    callbacks: Annotated[tuple[OwnCode, ...], Declared(names_code=True)] = ()
    """Lightning callbacks: each a class, or a function that returns one, as `some.module:Name`."""
    patience: Annotated[PositiveInt | None, Declared(requires=(_VALIDATES,))] = None
    """With validation: stop after this many epochs without a lower validation loss."""
    keep: Annotated[Literal["best", "last"], Declared(requires=(_VALIDATES,))] = "best"
    """With validation: keep the epoch with the lowest validation loss, or the last."""
    accelerator: Annotated[
        Literal["auto", "cpu", "gpu", "cuda", "mps"],
        Declared(
            Stage.HARDWARE,
            networks_only=False,
            matters_if=(_ON_A_DEVICE,),
            may_change_on_resume=True,
        ),
    ] = "auto"
    """`auto` takes a GPU if the network is large enough to gain from it. A run that has begun goes
    on with another value, and on the CPU where its GPU is missing."""
    precision: Literal[32, "32-true", "16-mixed", "bf16-mixed"] = "32-true"
    """Mixed precision for training. Scoring and export are always float32."""
    devices: Annotated[int, Field(ge=1, le=1024), Declared(Stage.HARDWARE)] = 1
    """The number of processes, one per GPU, that share each fit through DDP."""
    threads: Annotated[int, Field(ge=1, le=1024), Declared(Stage.HARDWARE, networks_only=False)] = 1
    """CPU threads per fit. The number is fixed, so that results do not depend on `--jobs` or on
    the machine."""


class Config(Section):
    """Everything that decides a run's results."""

    seed: Annotated[
        int,
        Field(ge=0, lt=2**32),
        Declared(
            Stage.FIT,
            matters_if=(_RANDOM_MODEL,),
            search_objection="the best of several seeds is luck; train.ensemble averages over them",
        ),
    ] = 0
    """Seeds weights, batch order, dropout and augmentation."""
    data: Annotated[DataConfig, Declared(Stage.SELECTION)] = DataConfig()
    model: Annotated[ModelConfig, Declared(Stage.FIT)] = ModelConfig()
    split: Annotated[SplitConfig, Declared(Stage.FOLDS)] = SplitConfig()
    train: Annotated[TrainConfig, Declared(Stage.FIT, networks_only=True)] = TrainConfig()
    search: Annotated[
        dict[str, list[Any]] | list[dict[str, Any]] | None,
        Declared(Stage.FIT, search_objection="it is a search itself"),
    ] = None
    """Keys of the model, training and preprocessing, with the values to try inside each fold;
    or a list of candidates, each with its own keys and values."""
    per_model: Annotated[
        dict[str, dict[str, Any]] | None,
        Declared(Stage.FIT, requires=(_SEVERAL_MODELS,), search_objection="it is part of a search"),
    ] = None
    """With a search over `model.name`: the keys in which each further model differs from the
    first. eegdl fills it in from the models' defaults."""
    task: Annotated[Literal["auto", "classification", "regression"], Declared(Stage.SCORING)] = (
        "auto"
    )
    """`auto` predicts a number where the labels are numbers that mostly do not recur."""
    metric: Annotated[MetricName, Declared(Stage.SCORING)] = "auto"
    """The primary metric. `auto` is accuracy, unless a class is rare or a subject has one label;
    for a number it is `mae`."""
    eyes_control: Annotated[
        bool, Declared(Stage.SCORING, search_objection="the controls run after the search")
    ] = True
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
        return " | ".join(
            dict.fromkeys(map(without_estimator_prefix, self.values_of("model.name")))
        )

    def own_code(self) -> dict[str, str]:
        """Return the names of code from outside eegdl, each with the key that holds it."""
        return dict.fromkeys(self.data.readers, "data.reader") | {
            name: key
            for key, item in SCHEMA_KEYS.items()
            if item.declared.names_code
            for value in self.values_of(key)
            for name in (value if isinstance(value, list | tuple) else [value])
            if name and ":" in name
        }

    def own_training_code(self) -> dict[str, str]:
        """Return the part of ``own_code`` that runs during a fit, which a reader does not."""
        return {name: key for name, key in self.own_code().items() if not key.startswith("data.")}

    def values_of(self, key: str) -> list[Any]:
        """Return the values that a dotted key has in any of the search's candidates."""
        if isinstance(self.search, list):
            usual = reduce(getattr, key.split("."), self)
            return [item.get(key, usual) for item in self.search]
        if key in self.searched:
            return self.searched[key]
        others = [own[key] for own in (self.per_model or {}).values() if key in own]
        return [reduce(getattr, key.split("."), self), *others]

    def uses(self, key: str) -> bool:
        """Say whether any of the search's candidates moves a dotted key away from its default."""
        return any(value != SCHEMA_KEYS[key].default for value in self.values_of(key))

    def caveat_kinds(self) -> list[Caveat]:
        """Return what a reader of this configuration's results must be told."""
        found = set()
        for key, item in SCHEMA_KEYS.items():
            if isinstance(caveat := item.declared.caveat, Mapping):
                found |= {caveat.get(value) for value in self.values_of(key)}
            elif caveat and self.uses(key):
                found.add(caveat)
        return [caveat for caveat in Caveat if caveat in found]

    def caveats(self) -> list[str]:
        """Return the sentences that must stand wherever this configuration's results are shown."""
        return [caveat.sentence for caveat in self.caveat_kinds()]


SCHEMA_KEYS = keys_of(Config)
"""Every key that does not belong to one source or model, by dotted name."""
