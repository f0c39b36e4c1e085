"""Fitted pipelines as skops files: no pickle, and no type that is not listed here."""

import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier

from eegdl.errors import EegdlError, listed
from eegdl.storage import atomic, check_version, file_checksum

FORMAT_VERSION = 1
_TREE = "sklearn.tree._tree.Tree"
_DASK_ADAPTER = "sklearn.externals.array_api_compat.dask"

TRUSTED = (
    _TREE,
    "sklearn.utils._bunch.Bunch",
    "eegdl.features.band_selection.CorrelationBand",
    "eegdl.features.band_selection.SparsityBands",
    "eegdl.features.covariance.BandCovariances",
    "eegdl.features.covariance.Covariances",
    "eegdl.features.covariance.SegmentCovariances",
    "eegdl.features.csp.CSP",
    "eegdl.features.csp.CSPSignals",
    "eegdl.features.csp.FilterBankCSP",
    "eegdl.features.dictionary.SparseCodes",
    "eegdl.features.evoked.PrincipalChannels",
    "eegdl.features.evoked.SoftClip",
    "eegdl.features.evoked.TimeBins",
    "eegdl.features.evoked.XdawnSignals",
    "eegdl.features.filtering.BandFilter",
    "eegdl.features.filtering.DelayedCopies",
    "eegdl.features.filtering.KaiserFilter",
    "eegdl.features.flicker.FlickerCorrelations",
    "eegdl.features.flicker_models.FlickerLogistic",
    "eegdl.features.flicker_models.StrongestFlicker",
    "eegdl.features.lateral.Joined",
    "eegdl.features.lateral.SegmentLogs",
    "eegdl.features.lateral.WhitenedWaves",
    "eegdl.features.linear.BalancedLDA",
    "eegdl.features.linear.BlockLogistic",
    "eegdl.features.linear.GroupRidge",
    "eegdl.features.linear.ScaledLogistic",
    "eegdl.features.nca.NCASelector",
    "eegdl.features.power.BandPowers",
    "eegdl.features.power.BankCovariances",
    "eegdl.features.riemann.BankTangentSpace",
    "eegdl.features.riemann.MDM",
    "eegdl.features.riemann.TangentSpace",
    "eegdl.features.spectra.PowerSpectra",
    "eegdl.features.voting.ChannelVote",
    "eegdl.features.voting.SegmentMean",
    "eegdl.features.components.Components",
    "eegdl.features.connectivity.Connectivity",
    "eegdl.features.mrmr.Mrmr",
    "eegdl.features.waveform.Waveform",
    "eegdl.models.emotion.LinearSvm",
    "eegdl.models.mlp.Mlp",
)
"""What a file may name besides arrays, plain values and scikit-learn's public estimators."""


def save(pipeline: Pipeline, path: Path) -> str:
    """Write a pipeline that ``load`` will accept, and return the file's SHA-256."""
    content = _skops().dumps({"format_version": FORMAT_VERSION, "pipeline": pipeline})
    if unlisted := _unlisted(content):
        raise EegdlError(
            f"Cannot store {path}: the pipeline holds {listed(unlisted)}. "
            f"Add the model's estimators to TRUSTED in {__name__}."
        )
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    return file_checksum(path)


def load(path: Path, sha256: str | None = None) -> Pipeline:
    """Read a pipeline, refusing unlisted types and a file without the given checksum."""
    if file_checksum(path) != sha256 and sha256 is not None:
        raise EegdlError(
            f"{path} is not the file that was stored with this model: it is damaged or from "
            "another fit. Restore it from a copy, or train again."
        )
    content = path.read_bytes()
    try:
        unlisted = _unlisted(content)
        stored = None if unlisted else _skops().loads(content, trusted=list(TRUSTED))
    except Exception as error:  # A damaged archive fails in many ways, none of them specific.
        raise EegdlError(
            f"Cannot read {path}: {error}. Restore it from a copy, or train again."
        ) from error
    if stored is None:
        raise EegdlError(
            f"{path} names {listed(unlisted)}, which eegdl does not load, as that could run "
            "foreign code. Train the model again with this version of eegdl."
        )
    check_version(stored, FORMAT_VERSION, path)
    pipeline = stored.get("pipeline")
    if not isinstance(pipeline, Pipeline) or not all(map(_is_in_bounds, _tree_owners(pipeline))):
        raise EegdlError(f"{path} holds no valid pipeline. Restore it from a copy, or train again.")
    return pipeline


@cache
def _skops() -> Any:
    """Import ``skops.io``, which looks for estimators in every package of scikit-learn.

    One that has none would import Dask's arrays, which takes as long as all the rest.
    """
    modules: dict[str, Any] = sys.modules
    modules.setdefault(_DASK_ADAPTER, None)
    try:
        return import_module("skops.io")
    finally:
        if modules[_DASK_ADAPTER] is None:
            del modules[_DASK_ADAPTER]


def _unlisted(content: bytes) -> list[str]:
    return [name for name in _skops().get_untrusted_types(data=content) if name not in TRUSTED]


def _tree_owners(value: object) -> Iterator[BaseEstimator]:
    """Find the estimators, at any depth, that hold a decision tree's nodes."""
    if isinstance(value, BaseEstimator):
        if hasattr(value, "tree_"):
            yield value
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from _tree_owners(item)


def _is_in_bounds(owner: BaseEstimator) -> bool:
    """Check a tree's indices, which scikit-learn follows without looking at their bounds."""
    if not isinstance(owner, DecisionTreeClassifier):
        return False
    tree = owner.tree_
    if not 0 < tree.node_count <= tree.capacity:
        return False
    forks = np.flatnonzero(tree.children_left != -1)
    children = np.stack([tree.children_left[forks], tree.children_right[forks]])
    features = tree.feature[forks]
    return bool(
        ((forks < children) & (children < tree.node_count)).all()
        and ((features >= 0) & (features < getattr(owner, "n_features_in_", 0))).all()
    )
