"""Nearest neighbours on power spectra or on their sparse codes (Ormenesse 2018)."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.pipeline import Pipeline

from eegdl.features.coding import Coder
from eegdl.features.components import Components
from eegdl.features.csp import CSPSignals
from eegdl.features.dictionary import Learner, SparseCodes
from eegdl.features.filtering import KaiserFilter
from eegdl.features.spectra import PowerSpectra
from eegdl.features.voting import ChannelVote, Distance


def psd_knn(
    sfreq: float,
    *,
    band: tuple[float, float] = (0.5, 20.0),
    order: PositiveInt = 20,
    bins: PositiveInt = 50,
    log: bool = False,
    floor: NonNegativeFloat = 0.0,
    neighbors: PositiveInt = 5,
    distance: Distance = "euclidean",
    joint: bool = False,
) -> Pipeline:
    """Build k-NN on each channel's power spectrum, with a majority vote over the channels.

    Args:
        sfreq: The sampling rate in Hz.
        band: The filter's ``(low, high)`` edges in Hz.
        order: The order of the Kaiser filter.
        bins: How many spectral bins of 1 Hz to keep, from 0 Hz.
        log: Whether to take the logarithm of the power.
        floor: This multiple of a spectrum's mean is added to each of its bins.
        neighbors: The k of k-NN.
        distance: "euclidean" or "cosine".
        joint: Find neighbours by all channels together, in place of a vote among the channels.
    """
    return Pipeline(
        [
            ("filter", KaiserFilter(sfreq, band, order)),
            ("spectra", PowerSpectra(sfreq, bins, log, floor)),
            ("vote", ChannelVote(neighbors, distance, joint)),
        ]
    )


def sparse_knn(
    sfreq: float,
    seed: int = 0,
    *,
    band: tuple[float, float] = (0.5, 20.0),
    order: PositiveInt = 20,
    bins: PositiveInt = 50,
    log: bool = False,
    floor: NonNegativeFloat = 0.0,
    neighbors: PositiveInt = 5,
    distance: Distance = "euclidean",
    joint: bool = False,
    dictionary: Learner = "ksvd",
    atoms: PositiveInt = 64,
    nonzero: PositiveInt = 5,
    coder: Coder | None = None,
    passes: PositiveInt | None = None,
    forgetting: PositiveFloat | None = None,
    max_spectra: PositiveInt = 2000,
    center: bool = False,
) -> Pipeline:
    """Build ``psd_knn`` on the spectra's sparse codes over one learned dictionary.

    Args:
        sfreq: The sampling rate in Hz.
        seed: Seeds the steps that draw at random.
        band: The filter's ``(low, high)`` edges in Hz.
        order: The order of the Kaiser filter.
        bins: How many spectral bins of 1 Hz to keep, from 0 Hz.
        log: Whether to take the logarithm of the power.
        floor: This multiple of a spectrum's mean is added to each of its bins.
        neighbors: The k of k-NN.
        distance: "euclidean" or "cosine".
        joint: Find neighbours by all channels together, in place of a vote among the channels.
        dictionary: The algorithm that learns the dictionary.
        atoms: The size of the dictionary.
        nonzero: The most atoms in one code.
        coder: "omp" or "lars". None is the usual one for the dictionary.
        passes: Passes over the training spectra. None is the usual number for the dictionary.
        forgetting: For "ls_dla" and "rls_dla": the weight that the past keeps at each update.
        max_spectra: The most spectra to learn the dictionary from.
        center: Code each spectrum's difference from the training mean.
    """
    pipeline = psd_knn(
        sfreq,
        band=band,
        order=order,
        bins=bins,
        log=log,
        floor=floor,
        neighbors=neighbors,
        distance=distance,
        joint=joint,
    )
    codes = SparseCodes(
        dictionary, atoms, nonzero, coder, passes, forgetting, max_spectra, seed, center
    )
    pipeline.steps.insert(-1, ("dictionary", codes))
    return pipeline


def _on_csp_signals(factory: Callable[..., Pipeline], name: str) -> Callable[..., Pipeline]:
    """Return a factory whose spectra are those of CSP's outputs, with the option ``filters``."""

    @wraps(factory)
    def build(*facts: Any, filters: int | None = None, **options: Any) -> Pipeline:
        pipeline = factory(*facts, **options)
        csp = CSPSignals() if filters is None else Components("csp", filters)
        pipeline.steps.insert(1, ("csp", csp))
        return pipeline

    signature = inspect.signature(factory)
    option = inspect.Parameter(
        "filters", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=PositiveInt | None
    )
    vars(build)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), option]
    )
    build.__name__ = build.__qualname__ = name
    build.__doc__ = f"``{factory.__name__}`` on the outputs of CSP filters in place of channels."
    return build


csp_psd_knn = _on_csp_signals(psd_knn, "csp_psd_knn")
csp_sparse_knn = _on_csp_signals(sparse_knn, "csp_sparse_knn")
