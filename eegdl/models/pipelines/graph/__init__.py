"""Fitted pipelines as float64 tensor operations that ONNX has.

A stage is the tensor form of one step. It is made from the step and the samples in a window.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sklearn.base import BaseEstimator, is_regressor
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn

from eegdl.errors import EegdlError
from eegdl.features.band_selection import CorrelationBand, SparsityBands
from eegdl.features.components import Components
from eegdl.features.covariance import BandCovariances, Covariances, SegmentCovariances
from eegdl.features.csp import CSP, FilterBankCSP
from eegdl.features.evoked import PrincipalChannels, SoftClip, TimeBins, XdawnSignals
from eegdl.features.filtering import BandFilter, DelayedCopies
from eegdl.features.flicker import FlickerCorrelations
from eegdl.features.flicker_models import FlickerLogistic, StrongestFlicker
from eegdl.features.lateral import Joined, SegmentLogs, WhitenedWaves
from eegdl.features.linear import BalancedLDA, BlockLogistic, GroupRidge, ScaledLogistic
from eegdl.features.mrmr import Mrmr
from eegdl.features.nca import NCASelector
from eegdl.features.power import BandPowers, BankCovariances
from eegdl.features.riemann import MDM, BankTangentSpace, TangentSpace
from eegdl.features.voting import SegmentMean
from eegdl.features.waveform import Waveform
from eegdl.models.pipelines.emotion import LinearSvm
from eegdl.models.pipelines.graph import (
    covariance,
    evoked,
    flicker,
    geometry,
    lateral,
    linear,
    waveform,
)
from eegdl.models.pipelines.graph.algebra import Stage, sizes


def _stage(step: BaseEstimator, n_times: int) -> nn.Module:
    return _STAGES[type(step)](step, n_times)


def _sequence(pipeline: Pipeline, n_times: int) -> nn.Module:
    return nn.Sequential(*(_stage(step, n_times) for _, step in pipeline.steps))


class _Vote(nn.Module):
    """The mean of several classifiers' probabilities."""

    def __init__(self, step: VotingClassifier, n_times: int) -> None:
        super().__init__()
        self.voters = nn.ModuleList(_stage(voter, n_times) for voter in step.estimators_)

    def forward(self, x: Tensor) -> Tensor:
        return torch.stack([voter(x) for voter in self.voters]).sum(dim=0) / len(self.voters)


class _Joined(nn.Module):
    """Several steps' features, side by side."""

    def __init__(self, step: Joined, n_times: int) -> None:
        super().__init__()
        self.parts = nn.ModuleList(_stage(part, n_times) for part in step.parts)

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([part(x) for part in self.parts], dim=1)


class _SegmentMean(nn.Module):
    """``(batch, segment, ...)`` -> the mean of the segments' probabilities."""

    def __init__(self, step: SegmentMean, n_times: int) -> None:
        super().__init__()
        self.classifier = _stage(step.estimator_, n_times)

    def forward(self, x: Tensor) -> Tensor:
        count, *shape = sizes(x)
        return _mean_of_each(self.classifier(x.reshape(-1, *shape)), count)


def _mean_of_each(scores: Tensor, count: int) -> Tensor:
    """``(batch * count, class)`` -> ``(batch, class)``."""
    return scores.reshape(-1, count, *sizes(scores)).sum(dim=1) / count


_STAGES: dict[type, Callable[[Any, int], nn.Module]] = {
    Pipeline: _sequence,
    VotingClassifier: _Vote,
    SegmentMean: _SegmentMean,
    Joined: _Joined,
    SegmentLogs: lateral.SegmentLogsStage,
    WhitenedWaves: lateral.WhitenedWavesStage,
    BandFilter: covariance.BandFilterStage,
    CorrelationBand: covariance.BandFilterStage,
    SparsityBands: covariance.BandFilterStage,
    DelayedCopies: covariance.DelayedCopiesStage,
    Covariances: covariance.CovariancesStage,
    SegmentCovariances: covariance.SegmentCovariancesStage,
    BandCovariances: covariance.BandCovariancesStage,
    BankCovariances: covariance.BankCovariancesStage,
    BandPowers: covariance.BandPowersStage,
    CSP: geometry.LogVariancesStage,
    FilterBankCSP: geometry.LogVariancesStage,
    TangentSpace: geometry.TangentStage,
    BankTangentSpace: geometry.TangentStage,
    MDM: geometry.NearestMeanStage,
    TimeBins: evoked.TimeBinsStage,
    SoftClip: evoked.SoftClipStage,
    PrincipalChannels: evoked.MixStage,
    XdawnSignals: evoked.MixStage,
    FlickerCorrelations: flicker.CorrelationsStage,
    StrongestFlicker: flicker.StrongestStage,
    Components: waveform.ComponentsStage,
    Waveform: waveform.WaveformStage,
    StandardScaler: linear.ScaleStage,
    NCASelector: linear.SelectStage,
    Mrmr: linear.SelectStage,
    LinearSvm: linear.LinearStage,
    LinearDiscriminantAnalysis: linear.LinearStage,
    LogisticRegression: linear.LinearStage,
    BalancedLDA: linear.LinearStage,
    ScaledLogistic: linear.LinearStage,
    BlockLogistic: linear.LinearStage,
    FlickerLogistic: linear.LinearStage,
    GroupRidge: linear.RidgeStage,
}


def check_exportable(pipeline: Pipeline, name: str) -> None:
    """Refuse the pipeline of the model ``name`` unless every step has a tensor form."""
    for label, step in pipeline.steps:
        if type(step) not in _STAGES:
            raise EegdlError(
                f"{name} cannot be exported to ONNX, which has no form of its step '{label}'. "
                "Use it with `eegdl predict RUN RECORDING`."
            )


class PipelineGraph(Stage):
    """Map float32 ``(batch, channel, time)`` to the mean probabilities of its windows.

    Args:
        pipeline: The fitted pipeline.
        windows: ``(window, time)``: the samples of a trial that each sliding window takes.
        n_classes: The number of outputs, including classes that training lacked. A pipeline that
            predicts a number has one.
    """

    def __init__(self, pipeline: Pipeline, windows: np.ndarray, n_classes: int) -> None:
        known = [0] if is_regressor(pipeline[-1]) else pipeline.classes_
        super().__init__(samples=windows.ravel(), places=np.eye(n_classes)[known])
        self.n_windows, self.length = windows.shape
        self.stages = _sequence(pipeline, self.length)

    def forward(self, signal: Tensor) -> Tensor:
        n_channels = sizes(signal)[0]
        cut = signal.index_select(2, self.samples).double()
        cut = cut.reshape(-1, n_channels, self.n_windows, self.length).transpose(1, 2)
        scores = self.stages(cut.reshape(-1, n_channels, self.length)) @ self.places
        return _mean_of_each(scores, self.n_windows).float()
