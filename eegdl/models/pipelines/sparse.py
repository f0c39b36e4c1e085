"""Nearest neighbours on power spectra or on their sparse codes (Ormenesse 2018)."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from pydantic import PositiveFloat, PositiveInt
from sklearn.pipeline import Pipeline

from eegdl.features.coding import Coder
from eegdl.features.csp import CSPSignals
from eegdl.features.dictionary import Learner, SparseCodes
from eegdl.features.filtering import KaiserFilter
from eegdl.features.spectra import PowerSpectra
from eegdl.features.voting import ChannelVote

Options = ParamSpec("Options")

DEFAULTS = {
    name: {"data": {"normalize": "none"}}
    for name in ("psd_knn", "csp_psd_knn", "sparse_knn", "csp_sparse_knn")
}


def psd_knn(
    sfreq: float,
    *,
    band: tuple[float, float] = (0.5, 20.0),
    order: PositiveInt = 20,
    bins: PositiveInt = 50,
    log: bool = False,
    neighbors: PositiveInt = 5,
) -> Pipeline:
    """k-NN on each channel's power spectrum, and a majority vote over the channels."""
    return Pipeline(
        [
            ("filter", KaiserFilter(sfreq, band, order)),
            ("spectra", PowerSpectra(sfreq, bins, log)),
            ("vote", ChannelVote(neighbors)),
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
    neighbors: PositiveInt = 5,
    dictionary: Learner = "ksvd",
    atoms: PositiveInt = 64,
    nonzero: PositiveInt = 5,
    coder: Coder | None = None,
    passes: PositiveInt | None = None,
    forgetting: PositiveFloat | None = None,
    max_spectra: PositiveInt = 2000,
) -> Pipeline:
    """``psd_knn`` on the spectra's sparse codes over one learned dictionary."""
    pipeline = psd_knn(sfreq, band=band, order=order, bins=bins, log=log, neighbors=neighbors)
    codes = SparseCodes(dictionary, atoms, nonzero, coder, passes, forgetting, max_spectra, seed)
    pipeline.steps.insert(-1, ("dictionary", codes))
    return pipeline


def _on_csp_signals(factory: Callable[Options, Pipeline], name: str) -> Callable[Options, Pipeline]:
    """Return a factory with the same options whose spectra are those of CSP's outputs."""

    @wraps(factory)
    def build(*facts: Options.args, **options: Options.kwargs) -> Pipeline:
        pipeline = factory(*facts, **options)
        pipeline.steps.insert(1, ("csp", CSPSignals()))
        return pipeline

    build.__name__ = build.__qualname__ = name
    build.__doc__ = f"``{factory.__name__}`` on the outputs of CSP filters in place of channels."
    return build


csp_psd_knn = _on_csp_signals(psd_knn, "csp_psd_knn")
csp_sparse_knn = _on_csp_signals(sparse_knn, "csp_sparse_knn")
