"""The built-in models. Each is declared here once, and every list of models is derived."""

from collections.abc import Callable, Mapping
from typing import Any

from eegdl.models.spec import Family, ModelSpec
from eegdl.schema.keys import Condition, Declared, Phrase
from eegdl.text.wording import joined

Options = dict[str, Phrase | Declared]


def _hertz(bands: Any) -> str:
    edges = bands.values() if isinstance(bands, Mapping) else bands
    return joined([f"{low:g} to {high:g}" for low, high in edges]) + " Hz"


def _bands(bands: Any) -> str:
    return f"{'a band' if len(bands) == 1 else 'bands'} of {_hertz(bands)}"


def _band(band: Any) -> str:
    if band in ("sparsity", "correlation"):
        return f"a frequency range chosen by {band}"
    return _bands([[float(edge) for edge in band.split("-")] if isinstance(band, str) else band])


def _shrinkage(value: Any) -> str:
    if isinstance(value, str):
        return "covariances shrunk by " + {"oas": "the oracle approximation"}.get(value, value)
    return f"a covariance shrinkage of {value:g}"


def _order(order: int | str) -> str:
    return "an autoregressive order " + ("chosen by AIC" if order == "aic" else f"of {order}")


def _one_of(**phrases: str) -> Callable[[Any], str]:
    return lambda value: phrases.get(str(value), "")


def _option(name: str, holds: Callable[[Any], object]) -> Condition:
    """Make a condition on the value of another option of the same model."""
    return Condition(f"model.{name}", lambda setup: holds(setup.config.model.options.get(name)))


def _only_if(phrase: Phrase, *conditions: Condition) -> Declared:
    return Declared(phrase=phrase, matters_if=conditions)


# Defaults that several models share.
_MICROVOLTS = {"data.normalize": "none"}
_MU_AND_BETA = _MICROVOLTS | {"data.band": [8, 30]}
_ALL_RHYTHMS = _MICROVOLTS | {"data.band": [1, 45]}
_EVOKED_BAND = _MICROVOLTS | {"data.band": [1, 20]}
_COSINE = {"data.normalize": "trial", "train.epochs": 25, "train.schedule": "cosine"}

# Words that several models share.
_LOGISTIC, _RIDGE = "logistic regression", "ridge regression"
_LDA = "linear discriminant analysis with shrinkage (Ledoit and Wolf, 2004)"
_TANGENT = "in the Riemannian tangent space (Barachant et al., 2012)"
_XDAWN = f"{_LOGISTIC} on xDAWN covariances (Rivet et al., 2009) {_TANGENT}"
_CSP = "common spatial patterns (Ramoser et al., 2000)"
_KNN = "a nearest-neighbour model (Ormenesse, 2018) on"
_LATERAL = "the logarithms of band covariances in successive stretches of the trial"
_FLOW = "five statistics of each band and path (Silveira, 2017)"
_POWERS = "each channel's log power in several bands"
_BANK = f"the covariances of several bands, each {_TANGENT}"
_L2 = "an L2 penalty of {}"
_SMOOTHING = "a smoothing weight of {} for adjacent electrodes"

# Options that several models share.
_DENSE: Options = {
    "maps": "convolutions of {} feature maps",
    "hidden": "{:hidden unit}",
    "dropout": "a dropout rate of {}",
}
_CNN: Options = _DENSE | {"kernel": "kernels of {:sample}", "pool": "average pooling by {}"}
_EEGNET: Options = {
    "filters": "{:temporal filter}",
    "depth": "{:spatial filter} for each",
    "kernel": "kernels of {:sample}",
    "pool1": "a first pooling by {}",
    "pool2": "a second pooling by {}",
    "dropout": "a dropout rate of {}",
}
_MOTOR: Options = {
    "bands": _bands,
    "segments": "up to {:time segment}",
    "shrinkage": _shrinkage,
    "smoothing": _SMOOTHING,
    "mirror": "left-right symmetry imposed if montage and classes allowed it",
    "penalty": _L2,
}
_TIME_COURSE: Options = {
    "width": "means over {} s",
    "clip": "soft clipping at {} robust standard deviations",
}
_XDAWN_OPTIONS: Options = _TIME_COURSE | {"filters": "{:spatial filter}", "penalty": _L2}
# ``posterior`` acts on large caps only, so the methods paragraph leaves it to the settings.
_FLICKER: Options = {"harmonics": "{:harmonic}", "posterior": ""}
_CCA: Options = _FLICKER | {"flatten": "a flattened background spectrum"}
_SPECTRA: Options = {
    "band": _band,
    "order": "a Kaiser filter of order {}",
    "bins": "up to {:spectral bin} of 1 Hz",
    "log": "logarithmic power",
    "floor": "a spectral floor of {} times the mean",
    "neighbors": "{:neighbour}",
    "distance": _one_of(euclidean="the Euclidean distance", cosine="the cosine distance"),
    "joint": lambda joint: "all signals taken together" if joint else "a vote among the signals",
}
_LEARNERS = {"mod": "MOD", "ksvd": "K-SVD", "ls_dla": "LS-DLA", "rls_dla": "RLS-DLA", "odl": "ODL"}
_SPARSE: Options = _SPECTRA | {
    "dictionary": lambda name: f"a dictionary learnt by {_LEARNERS.get(name, name)}",
    "atoms": "up to {:atom}",
    "nonzero": "up to {:atom} in a code",
    "coder": _one_of(omp="orthogonal matching pursuit", lars="least-angle regression"),
    "passes": lambda count: f"{count} {'pass' if count == 1 else 'passes'} over the spectra",
    "forgetting": "a forgetting factor of {}",
    "max_spectra": "at most {} spectra to learn the dictionary from",
    "center": "centred spectra",
}
_AUTOREGRESSIVE = _option("measure", lambda measure: measure in ("pdc", "dtf"))
_CONNECTIVITY: Options = {
    "measure": _one_of(
        pdc="partial directed coherence",
        dtf="the directed transfer function",
        coherence="coherence",
        energy="spectral energy",
    ),
    "bands": _bands,
    "order": _only_if(_order, _AUTOREGRESSIVE),
    "max_order": _only_if(
        "at most {:lag}", _AUTOREGRESSIVE, _option("order", lambda order: order == "aic")
    ),
    "ridge": _only_if("an autoregressive ridge of {}", _AUTOREGRESSIVE),
}
_BY_SPARSITY = _option("band", lambda band: band == "sparsity")
_NAMED_ELECTRODES = Condition(
    "data.layout",
    lambda setup: setup.config.data.layout == "vector",
    "it needs named electrodes, and a mesh as data.layout gives cells",
)

# fmt: off
MODELS = {
    "cnn1d": ModelSpec(
        Family.NETWORKS, "cnn1d:CNN1D", "Convolutions over time, electrodes as channels",
        phrase="a network that convolves over time and takes the electrodes as input channels "
        "(Scopel, 2020)",
        options=_CNN,
    ),
    "cnn2d": ModelSpec(
        Family.NETWORKS, "cnn2d:CNN2D", "Convolutions over the time x electrode image",
        phrase="a network that convolves over time and electrodes (Scopel, 2020)",
        options=_CNN,
    ),
    "crnn": ModelSpec(
        Family.NETWORKS, "crnn:CRNN", "Convolutions over the scalp, LSTM over time",
        phrase="a convolutional recurrent network (Scopel, 2020)",
        defaults={
            "data.layout": "mesh10x11", "data.sliding.length": 0.0625,
            "data.sliding.stride": 0.03125,
        },
        options=_DENSE | {"lstm": "LSTM layers of {} units"},
    ),
    "eegnet": ModelSpec(
        Family.NETWORKS, "eegnet:EEGNet", "EEGNet-8,2",
        phrase="EEGNet (Lawhern et al., 2018)",
        defaults=_COSINE | {"train.lr": 3e-3},
        options=_EEGNET,
    ),
    "shallow": ModelSpec(
        Family.NETWORKS, "shallow:ShallowConvNet", "ShallowConvNet",
        phrase="ShallowConvNet (Schirrmeister et al., 2017)",
        defaults=_COSINE | {"train.lr": 1e-3},
        options={
            "filters": "{:filter}", "kernel": "kernels of {:sample}",
            "pool": "average pooling by {}", "stride": "a pooling stride of {:sample}",
            "dropout": "a dropout rate of {}",
        },
    ),
    "atcnet": ModelSpec(
        Family.NETWORKS, "atcnet:ATCNet", "ATCNet: attention and temporal convolution",
        phrase="ATCNet (Altaheri et al., 2023)",
        defaults=_COSINE | {"train.lr": 3e-3},
        options=_EEGNET | {
            "kernel2": "later kernels of {:step}",
            "windows": "up to {:sliding window}",
            "heads": "{:attention head}",
            "tcn_depth": "{:temporal convolution block}",
            "tcn_kernel": "kernels of {:step} in those blocks",
            "attention_dropout": "an attention dropout rate of {}",
        },
    ),
    "slowwave": ModelSpec(
        Family.NETWORKS, "slowwave:SlowWaveNet", "Slow potentials (gaze too), mu",
        phrase="a linear network on each trial's whitened slow potentials",
        defaults=_COSINE | _MICROVOLTS | {"train.epochs": 15, "train.lr": 3e-3},
        options={
            "bands": lambda bands: f"log-covariances from {_hertz(bands)}",
            "shrinkage": _shrinkage, "l2": _L2,
        },
    ),
    "logpower": ModelSpec(
        Family.NETWORKS, "logpower:LogPowerNet", "Filter-bank log-covariances",
        phrase="a linear network on the logarithms of covariance matrices",
        defaults=_COSINE | _MU_AND_BETA | {"train.epochs": 20, "train.lr": 3e-3},
        options={
            "bands": _bands, "smoothing": _only_if(_SMOOTHING, _NAMED_ELECTRODES),
            "shrinkage": _shrinkage, "l2": _L2,
        },
    ),
    "anycap": ModelSpec(
        Family.NETWORKS, "anycap:AnyCapNet",
        "Any cap; ready-trained as pretrained:left-right and pretrained:move-rest",
        phrase="a linear network on the logarithms of covariance matrices, read at fixed sites "
        "on the scalp",
        defaults=_COSINE | _MICROVOLTS | {
            "data.band": [7, 31], "data.reference": "average", "data.align": "run",
            "train.epochs": 10, "train.lr": 1e-3,
        },
        options={"bands": _bands, "width": "an electrode reach of {} cm", "shrinkage": _shrinkage},
    ),
    "csp_lda": ModelSpec(
        Family.MOTOR, "baselines:csp_lda", "Common spatial patterns, LDA",
        phrase=f"{_LDA} on the log variance of {_CSP}",
        defaults=_MU_AND_BETA,
        options={"filters": "up to {:spatial filter}", "shrinkage": _shrinkage},
    ),
    "fbcsp": ModelSpec(
        Family.MOTOR, "baselines:fbcsp", "Filter-bank CSP with feature selection",
        phrase=f"{_LDA} on filter-bank common spatial patterns (Ang et al., 2008)",
        defaults=_MU_AND_BETA,
        options={
            "bands": _bands, "filters": "up to {:spatial filter} per band",
            "features": "up to {:selected feature}", "shrinkage": _shrinkage,
        },
    ),
    "mdm": ModelSpec(
        Family.MOTOR, "baselines:mdm", "Minimum distance to the Riemannian mean",
        phrase="the minimum distance to the Riemannian class means (Barachant et al., 2012)",
        defaults=_MU_AND_BETA,
        options={"shrinkage": _shrinkage},
    ),
    "tangent_lr": ModelSpec(
        Family.MOTOR, "baselines:tangent_lr", "Tangent space, logistic model",
        phrase=f"{_LOGISTIC} on covariances {_TANGENT}",
        regression_phrase=f"{_RIDGE} on covariances {_TANGENT}",
        defaults=_MU_AND_BETA,
        options={"penalty": _L2, "shrinkage": _shrinkage},
    ),
    "motor_lr": ModelSpec(
        Family.MOTOR, "motor:motor_lr", "Mu and beta log-covariances over time, logistic model",
        phrase=f"{_LOGISTIC} on {_LATERAL}",
        defaults=_MU_AND_BETA,
        options=_MOTOR,
    ),
    "slowwave_motor_lr": ModelSpec(
        Family.MOTOR, "motor:slowwave_motor_lr",
        "Slow potentials (gaze too), mu and beta, logistic model",
        phrase=f"{_LOGISTIC} on whitened slow potentials and on {_LATERAL}",
        defaults=_MICROVOLTS,
        options=_MOTOR | {"wave_penalty": f"{_L2} on the slow potentials"},
    ),
    "bandpower_lr": ModelSpec(
        Family.STATES, "states:bandpower_lr", "Band powers, logistic model",
        phrase=f"{_LOGISTIC} on {_POWERS}",
        regression_phrase=f"{_RIDGE} on {_POWERS}",
        defaults=_ALL_RHYTHMS,
        options={"bands": _bands, "penalty": _L2},
    ),
    "fb_tangent_lr": ModelSpec(
        Family.STATES, "states:fb_tangent_lr", "Tangent space in each band, logistic model",
        phrase=f"{_LOGISTIC} on {_BANK}",
        regression_phrase=f"{_RIDGE} on {_BANK}",
        defaults=_ALL_RHYTHMS,
        options={
            "bands": _bands, "penalty": _L2, "shrinkage": _shrinkage,
            "max_channels": "at most {:spatial component}",
            "delay": "a copy of each channel delayed by {} s",
        },
    ),
    "evoked_lda": ModelSpec(
        Family.EVOKED, "evoked:evoked_lda", "Clipped means over time, shrinkage LDA",
        phrase=f"{_LDA} on the time course of the signal",
        regression_phrase=f"{_RIDGE} on the time course of the signal",
        defaults=_EVOKED_BAND,
        options=_TIME_COURSE,
    ),
    "xdawn_lr": ModelSpec(
        Family.EVOKED, "evoked:xdawn_lr", "xDAWN covariances, tangent space, logistic model",
        phrase=_XDAWN,
        defaults=_EVOKED_BAND,
        options=_XDAWN_OPTIONS,
    ),
    "evoked_vote": ModelSpec(
        Family.EVOKED, "evoked:evoked_vote", "The mean of evoked_lda and xdawn_lr",
        phrase=f"the mean of two models, {_LDA} on the time course and {_XDAWN}",
        defaults=_EVOKED_BAND,
        options=_XDAWN_OPTIONS,
    ),
    "cca": ModelSpec(
        Family.SSVEP, "ssvep:cca", "Canonical correlation with each flicker",
        phrase="canonical correlation with sinusoids at each flicker (Lin et al., 2006)",
        defaults=_MICROVOLTS,
        options=_CCA,
    ),
    "fbcca": ModelSpec(
        Family.SSVEP, "ssvep:fbcca", "Filter-bank canonical correlation",
        phrase="filter-bank canonical correlation analysis (Chen et al., 2015)",
        defaults=_MICROVOLTS,
        options=_CCA,
    ),
    "ssvep_lr": ModelSpec(
        Family.SSVEP, "ssvep:ssvep_lr",
        "Correlations with each flicker, logistic model that knows rest",
        phrase=f"{_LOGISTIC} on filter-bank canonical correlations (Chen et al., 2015) and on "
        "those around each harmonic",
        defaults=_MICROVOLTS,
        options=_FLICKER | {"penalty": _L2},
    ),
    "tangent_nca_lda": ModelSpec(
        Family.PUBLISHED, "tangent_nca:tangent_nca_lda", "Band selection, tangent space, NCA, LDA",
        phrase=f"{_LDA} on segments' covariances {_TANGENT}, after feature selection by "
        "neighbourhood component analysis (Silva, 2018)",
        defaults=_MICROVOLTS,
        options={
            "band": _band,
            "segment": "segments of {} s",
            "stride": "a stride of {} s",
            "max_segments": "at most {:training segment}",
            "shrinkage": _shrinkage,
            "sparsity_window": _only_if(
                _one_of(barthann="a Bartlett-Hann window", gaussian="a Gaussian window"),
                _BY_SPARSITY,
            ),
            "sparsity_parts": _only_if("{:spectrogram window} in a trial", _BY_SPARSITY),
            "correlation_share": _only_if(
                "band edges at {} of the peak correlation",
                _option("band", lambda band: band == "correlation"),
            ),
            "nca_penalty": "a selection penalty of {}",
            "nca_sigma": "a kernel width of {}",
            "nca_threshold": "a relative weight threshold of {}",
            "nca_samples": "a selection on up to {:segment}",
            "nca_features": "up to {:candidate feature}",
        },
    ),
    "psd_knn": ModelSpec(
        Family.PUBLISHED, "sparse:psd_knn", "Spectra, k-NN, vote over channels",
        phrase=f"{_KNN} power spectra",
        defaults=_MICROVOLTS,
        options=_SPECTRA,
    ),
    "csp_psd_knn": ModelSpec(
        Family.PUBLISHED, "sparse:csp_psd_knn", "Spectra of CSP signals, k-NN",
        phrase=f"{_KNN} the power spectra of {_CSP}",
        defaults=_MICROVOLTS,
        options=_SPECTRA | {"filters": "{:spatial filter}"},
    ),
    "sparse_knn": ModelSpec(
        Family.PUBLISHED, "sparse:sparse_knn", "Sparse codes of spectra, k-NN",
        phrase=f"{_KNN} sparse codes of power spectra",
        defaults=_MICROVOLTS,
        options=_SPARSE,
    ),
    "csp_sparse_knn": ModelSpec(
        Family.PUBLISHED, "sparse:csp_sparse_knn", "CSP, sparse codes, k-NN",
        phrase=f"{_KNN} sparse codes of the power spectra of {_CSP}",
        defaults=_MICROVOLTS,
        options=_SPARSE | {"filters": "{:spatial filter}"},
    ),
    "connectivity_mlp": ModelSpec(
        Family.PUBLISHED, "connectivity:connectivity_mlp", "Connectivity, MLP",
        phrase=f"a multilayer perceptron on {_FLOW}",
        defaults=_MICROVOLTS,
        options=_CONNECTIVITY | {
            "hidden": "{:hidden unit}",
            "penalty": _L2,
            "validation": "up to {:%} of the trials held back to stop early",
            "epochs": "up to {:epoch}",
            "patience": _only_if("a patience of {:epoch}", _option("validation", bool)),
        },
    ),
    "connectivity_tree": ModelSpec(
        Family.PUBLISHED, "connectivity:connectivity_tree", "Connectivity, decision tree",
        phrase=f"a decision tree on {_FLOW}",
        defaults=_MICROVOLTS,
        options=_CONNECTIVITY | {
            "depth": "a depth of at most {}", "leaf": "at least {:sample} in a leaf",
        },
    ),
    "hjorth_hoc_svm": ModelSpec(
        Family.PUBLISHED, "emotion:hjorth_hoc_svm", "Hjorth, crossings, SVM",
        phrase="a linear support vector machine on features selected for maximum relevance and "
        "minimum redundancy (Bernaldo, 2022)",
        defaults=_MICROVOLTS,
        options={
            "features": _one_of(
                both="Hjorth parameters, higher-order crossings",
                hjorth="Hjorth parameters",
                hoc="higher-order crossings",
            ),
            "crossings": _only_if(
                "crossings up to order {}", _option("features", lambda kind: kind != "hjorth")
            ),
            "components": _one_of(
                fastica="FastICA components (Hyvärinen and Oja, 2000) in place of channels",
                infomax="extended Infomax components (Lee et al., 1999) in place of channels",
                csp=f"{_CSP} in place of channels",
            ),
            "n_components": _only_if(
                "up to {:component}", _option("components", lambda kind: kind != "none")
            ),
            "log": _only_if(
                "the logarithms of the Hjorth parameters",
                _option("features", lambda kind: kind != "hoc"),
            ),
            "criterion": _only_if(
                _one_of(
                    mid="the difference of relevance and redundancy as the criterion",
                    miq="the quotient of relevance and redundancy as the criterion",
                ),
                _option("keep", lambda share: share != 1),
            ),
            "keep": "{:%} of the features kept",
            "penalty": _L2,
        },
    ),
}
# fmt: on
