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
    """k-NN on each channel's power spectrum, and a majority vote over the channels."""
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
    """``psd_knn`` on the spectra's sparse codes over one learned dictionary."""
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
