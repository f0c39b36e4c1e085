"""``load``: a trained model as an object that decodes arrays, Epochs and pushed chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eegdl.data.memory import is_epochs
from eegdl.data.sources.files import read_options
from eegdl.deploy.inputs.arguments import FILE_FACTS, interpolating, reading_settings
from eegdl.deploy.inputs.arrays import as_numbers, as_trials
from eegdl.deploy.inputs.recordings import DEFAULT_STRIDE
from eegdl.deploy.live.decisions import Decider, Rules
from eegdl.deploy.live.sources import PushedSource
from eegdl.deploy.opening import Model, open_model
from eegdl.deploy.results import ModelVerdict, Row
from eegdl.errors import EegdlError, listed
from eegdl.models.ready import is_ready
from eegdl.notices import notice

if TYPE_CHECKING:
    from torch import Tensor, nn

    from eegdl.deploy.ready import Cap, ReadyModel
    from eegdl.models.decoder import Decoder


def load(
    model: str | Path,
    *,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
    stride: float = DEFAULT_STRIDE,
    smooth: int = 1,
    threshold: float = 0.0,
    dwell: float | None = None,
    refractory: float | None = None,
    check_signal: bool = True,
    interpolate: bool | None = None,
) -> "LoadedDecoder":
    """Open a trained model for use from Python. An ONNX file needs no PyTorch.

    Args:
        model: An ONNX file, a run folder or a ``model.pt``; or a ready model, which takes its cap
            from the ``channels`` and ``sfreq`` of the first call.
        fold: Of a run, this fold's model; by default that of all subjects, fitted now if need be.
        subject: Of a run, a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.
        stride: For ``push``: seconds between decisions.
        smooth: For ``push``: average the outputs of this many windows.
        threshold: For ``push``: predict None where the largest probability is lower.
        dwell: For ``push``: seconds that a class must hold before it is a command. With this
            or ``refractory``, single commands take the place of a decision per window.
        refractory: For ``push``: seconds that must pass after a command.
        check_signal: For ``push``: withhold decisions while an electrode is faulty.
        interpolate: Fill in a few electrodes that an input lacks, as ``data.interpolate`` does.
            By default it is as in training.

    Returns:
        The decoder, with its preprocessing inside.
    """
    rules = Rules(stride, smooth, threshold, dwell, refractory, check_signal)
    settings = {"data.interpolate": interpolate}
    if is_ready(model):
        from eegdl.deploy.ready import ReadyModel

        ready = ReadyModel(model, {}, fold, subject)
        decoder: LoadedDecoder = _AnyCapDecoder(ready, rules, settings)
    else:
        opened = open_model(model, fold, trust, 1, subject)
        opened.card = interpolating(opened.card, settings)
        decoder = LoadedDecoder(opened, rules)
    for caveat in decoder.caveats:
        notice(caveat)
    return decoder


class LoadedDecoder:
    """A trained model with its preprocessing, as ``eegdl.load`` returns it.

    Attributes:
        classes: The names of the outputs, in order. A single one is that of a number.
        channels: The channels that it takes, in order.
        sfreq: Its sampling rate in Hz.
        window: A trial's start and end in seconds from the cue, the end excluded.
        n_times: The samples of that window.
        margin: The samples that its filter reads before the window, and again after it.
        caveats: What to say beside its predictions.
        verdict: The held-out ``score`` that describes it or None, with its run's ``caveats`` and
            ``warnings``.
    """

    def __init__(self, model: Model, rules: Rules) -> None:
        card = model.card
        rules.check(card)
        self.classes: list[str] = list(card.classes)
        self.channels: list[str] = list(card.channels)
        self.sfreq: float = card.sfreq
        self.window: tuple[float, float] = card.window
        self.n_times: int = card.signature.frame.length
        self.margin: int = card.margin
        self.caveats: list[str] = [*card.caveats_in_use(), *card.not_included]
        self.verdict: ModelVerdict = card.in_use()["verdict"]
        self._model, self._rules = model, rules
        self._options = read_options(reading_settings(card, {}, FILE_FACTS))
        self._told: set[str] = set()
        self.reset()

    def __repr__(self) -> str:
        return (
            f"<LoadedDecoder {self._model.card.model}: {listed(self.classes)} from "
            f"{len(self.channels)} channels at {self.sfreq:g} Hz, {self.window[0]:g} to "
            f"{self.window[1]:g} s>"
        )

    @property
    def faults(self) -> dict[str, str]:
        """The electrodes for which ``push`` withholds decisions at present, each with its fault."""
        electrodes = self._decider.status["electrodes"]
        return {name: str(fault) for name, fault in electrodes.items() if fault}

    def predict_proba(
        self,
        X: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | float | None = None,
    ) -> np.ndarray:
        """Give each trial's class probabilities.

        No trial's depend on another's, except with ``data.align=online``: the trials of one call
        are then one recording's, in the order of time, and each is aligned by those up to it.

        Args:
            X: MNE ``Epochs``, or ``(trial, channel, time)`` in microvolts. Without ``tmin``, an
                array has ``n_times`` samples, or ``margin`` more at each end. A margin that the
                trials lack repeats their end sample, as in training on ready-cut trials.
            sfreq: The array's rate in Hz, if it is not the decoder's.
            channels: The names of the array's channels, if they are not the decoder's in order.
            tmin: The first sample's time in seconds from the cue; the window is then cut out.
            unit: ``V``, ``mV``, ``uV`` or microvolts per step. By default microvolts, unless the
                amplitude fits only another unit, which gets a notice.

        Returns:
            ``(trial, class)`` probabilities, in the order of ``classes``.
        """
        if self._model.card.is_regression:
            raise EegdlError(
                f"The model predicts a number ({self.classes[0]}), which has no probabilities. "
                "Call predict."
            )
        raw = self._raw(X, sfreq, channels, tmin, unit)
        return self._model.probabilities(raw)

    def predict(
        self,
        X: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | float | None = None,
    ) -> np.ndarray:
        """Give each trial's most probable class, or its number.

        Args:
            X: MNE ``Epochs``, or ``(trial, channel, time)`` in microvolts, as for
                ``predict_proba``.
            sfreq: The array's rate in Hz, if it is not the decoder's.
            channels: The names of the array's channels, if they are not the decoder's in order.
            tmin: The first sample's time in seconds from the cue; the window is then cut out.
            unit: ``V``, ``mV``, ``uV`` or microvolts per step.

        Returns:
            ``(trial,)``: class names, or numbers in the unit of the training target.
        """
        raw = self._raw(X, sfreq, channels, tmin, unit)
        outputs = self._model.probabilities(raw)
        if self._model.card.is_regression:
            return outputs[:, 0]
        order = self._model.card.tie_order
        return np.array(self.classes)[order][outputs[:, order].argmax(axis=1)]

    def embed(
        self,
        X: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | float | None = None,
    ) -> np.ndarray:
        """Give each trial's features: the input of the network's output layer.

        Args:
            X: MNE ``Epochs``, or ``(trial, channel, time)`` in microvolts, as for
                ``predict_proba``.
            sfreq: The array's rate in Hz, if it is not the decoder's.
            channels: The names of the array's channels, if they are not the decoder's in order.
            tmin: The first sample's time in seconds from the cue; the window is then cut out.
            unit: ``V``, ``mV``, ``uV`` or microvolts per step.

        Returns:
            ``(trial, feature)``. The features of sliding windows are averaged, and those of an
            ensemble's members stand side by side.
        """
        raw = self._raw(X, sfreq, channels, tmin, unit)
        return self._in_pytorch("embed").embed(raw)

    @property
    def network(self) -> "nn.Module":
        """The trained PyTorch module; of an ensemble, the first member."""
        return self._in_pytorch("network").network

    def network_input(
        self,
        X: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | float | None = None,
    ) -> "Tensor":
        """Give trials as ``network`` takes them: filtered, aligned, normalised and laid out.

        Args:
            X: MNE ``Epochs``, or ``(trial, channel, time)`` in microvolts, as for
                ``predict_proba``.
            sfreq: The array's rate in Hz, if it is not the decoder's.
            channels: The names of the array's channels, if they are not the decoder's in order.
            tmin: The first sample's time in seconds from the cue; the window is then cut out.
            unit: ``V``, ``mV``, ``uV`` or microvolts per step.
        """
        raw = self._raw(X, sfreq, channels, tmin, unit)
        return self._in_pytorch("network_input").network_input(raw)

    def push(
        self,
        chunk: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        unit: str | float | None = None,
        last: bool = False,
    ) -> list[Row]:
        """Take the next samples of a stream, and give the decisions that they complete.

        Args:
            chunk: ``(channel, time)`` in microvolts, of any length. NaN marks lost samples, and
                no window spans them.
            sfreq: The stream's rate in Hz, if it is not the decoder's.
            channels: The names of the chunk's channels, if they are not the decoder's in order.
            unit: ``V``, ``mV``, ``uV`` or microvolts per step. By default it is settled as for
                ``predict_proba``, once for the stream.
            last: The signal ends here, so also give the windows that wait for their margin.

        Returns:
            The decisions of ``eegdl stream``, often none. Each has ``onset`` in seconds from the
            first sample, ``predicted``, and for classes ``p_<class>`` and ``confidence``.
            With ``dwell`` or ``refractory``, only those that are commands.
        """
        piece = self._source.chunk(chunk, self._rate(sfreq), channels, unit, last)
        return list(self._decider.push(piece))

    def reset(self) -> None:
        """Forget what was pushed, and online alignment. The next chunk begins a stream, at 0 s."""
        card = self._model.card
        self._source = PushedSource(card.signature, card.data.interpolate, self._tell)
        self._decider = Decider(self._model, self._rules)

    def _in_pytorch(self, name: str) -> "Decoder":
        if (decoder := getattr(self._model, "decoder", None)) is None:
            raise EegdlError(
                f"{name} needs the network's layers, which an ONNX file does not offer. Load the "
                "run folder or its model.pt."
            )
        return decoder

    def _raw(
        self,
        values: Any,
        sfreq: float | None,
        channels: Sequence[str] | None,
        tmin: float | None,
        unit: str | float | None,
    ) -> np.ndarray:
        """Return the model's input ``(trial, channel, n_times)`` in microvolts."""
        options = replace(self._options, sfreq=sfreq, tmin=tmin, unit=unit)
        usual = self.sfreq if is_epochs(values) else self._rate(sfreq)
        trials = as_trials(values, options, channels, usual, self._tell)
        card = self._model.card
        raw = trials.as_input(card.signature, card.data.interpolate, self._tell)
        if card.is_online and len(raw) == 1:
            self._tell(
                "Online alignment starts afresh at each call, and one trial is too little to "
                "align on. Give a recording's trials in one call, or its signal to push."
            )
        return raw

    def _rate(self, sfreq: float | None) -> float:
        if sfreq is None and self._model.card.data.resample:
            self._tell(
                f"The array is taken to be at {self.sfreq:g} Hz, to which training resampled its "
                "recordings. If it is at another rate, give sfreq=."
            )
        return self.sfreq if sfreq is None else sfreq

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            notice(text)


class _AnyCapDecoder(LoadedDecoder):
    """A ready model. It fits itself to each call's cap, and keeps the last that it was told."""

    def __init__(self, ready: "ReadyModel", rules: Rules, settings: Mapping[str, Any]) -> None:
        super().__init__(ready.on_all_sites, rules)
        self._ready, self._settings = ready, settings
        self._cap: Cap | None = None

    def push(
        self,
        chunk: Any,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        unit: str | float | None = None,
        last: bool = False,
    ) -> list[Row]:
        names, sfreq = self._meet(self._ready.cap_of_array(channels, sfreq, self._cap))
        return super().push(chunk, sfreq=sfreq, channels=names, unit=unit, last=last)

    def _raw(
        self,
        values: Any,
        sfreq: float | None,
        channels: Sequence[str] | None,
        tmin: float | None,
        unit: str | float | None,
    ) -> np.ndarray:
        if is_epochs(values):
            self._meet(self._ready.cap_of_epochs(values, tmin, unit))
        else:
            cap = self._ready.cap_of_array(channels, sfreq, self._cap)
            if tmin is not None and cap.sfreq:
                length = as_numbers(values, "X", ("trial", "channel", "time")).shape[2]
                cap = cap._replace(span=(tmin, tmin + length / cap.sfreq))
            channels, sfreq = self._meet(cap)
        return super()._raw(values, sfreq, channels, tmin, unit)

    def _meet(self, cap: "Cap") -> tuple[Sequence[str], float | None]:
        """Become the decoder of a cap, and return that cap's channels and rate."""
        if cap != self._cap:
            model = self._ready.model_for(cap)
            model.card = interpolating(model.card, self._settings)
            super().__init__(model, self._rules)
            self._cap = cap
        return cap.channels, cap.sfreq
