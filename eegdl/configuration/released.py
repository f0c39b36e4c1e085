"""A configuration without the keys that came after the first release and are left alone.

Run folders are named and compared in this form, so a key that is added disturbs no earlier run.
"""

from typing import Any

from eegdl.configuration.keys import built_in_keys, source_keys
from eegdl.schema import Config
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain

_SPECTRA = "band order bins log neighbors"
_SPARSE = f"{_SPECTRA} dictionary atoms nonzero coder passes forgetting max_spectra"
_CONNECTIVITY = "measure bands order max_order ridge"
_CNN = "maps kernel pool hidden dropout"

# The first release's keys by section, source and model. Never add to them.
_FIRST_KEYS = {
    "": "seed data model split train eyes_control",
    "data": "source path subjects sessions runs classes events window channels resample band "
    "notch margin reference align normalize layout sliding ica ica_rule reject shuffle_labels",
    "data.sliding": "length stride",
    "data.reject": "sd rest consecutive total",
    "model": "name search",
    "split": "scheme folds shuffle test_sessions by repeats test_fraction validation "
    "train_trials seed",
    "train": "epochs batch_size lr optimizer weight_decay schedule warmup class_weights "
    "label_smoothing augment ensemble init patience keep accelerator precision devices threads",
    "train.augment": "noise shift channel_dropout recombine mirror",
    "physionet": "task",
    "bciiv2a": "keep_flagged",
    "bciiv2b": "keep_flagged",
    "moabb": "dataset dataset_args",
    "files": "pattern task unit sfreq channel_names markers_from stream tmin",
    "simulated": "trials sfreq effect blinks gaze seed",
    "cnn1d": _CNN,
    "cnn2d": _CNN,
    "crnn": "maps hidden lstm dropout",
    "eegnet": "filters depth kernel pool1 pool2 dropout",
    "shallow": "filters kernel pool stride dropout",
    "atcnet": "filters depth kernel kernel2 pool1 pool2 windows heads tcn_depth tcn_kernel "
    "dropout attention_dropout",
    "slowwave": "bands shrinkage l2",
    "logpower": "bands smoothing shrinkage l2",
    "csp_lda": "filters shrinkage",
    "fbcsp": "bands filters features shrinkage",
    "mdm": "shrinkage",
    "tangent_lr": "penalty shrinkage",
    "tangent_nca_lda": "band segment stride max_segments shrinkage sparsity_window sparsity_parts "
    "correlation_share nca_penalty nca_sigma nca_threshold nca_samples nca_features",
    "psd_knn": _SPECTRA,
    "csp_psd_knn": _SPECTRA,
    "sparse_knn": _SPARSE,
    "csp_sparse_knn": _SPARSE,
    "connectivity_mlp": f"{_CONNECTIVITY} hidden penalty validation epochs patience",
    "connectivity_tree": f"{_CONNECTIVITY} depth leaf",
    "hjorth_hoc_svm": "features crossings components criterion keep penalty",
}


def stable_form(config: Config) -> dict[str, Any]:
    """Return the configuration by section, less the later keys that have their default."""
    source, model = config.data.source, config.model.name
    keys = {**SCHEMA_KEYS, **source_keys(source), **built_in_keys(model)}
    owners = {"data": source, "model": model}

    def pruned(content: dict[str, Any], section: str) -> dict[str, Any]:
        first = f"{_FIRST_KEYS[section]} {_FIRST_KEYS.get(owners.get(section, '.'), '')}".split()
        kept = {}
        for name, value in content.items():
            key = f"{section}.{name}".lstrip(".")
            if key in _FIRST_KEYS and isinstance(value, dict):
                kept[name] = pruned(value, key)
            elif name in first or key not in keys or value != plain(keys[key].default):
                kept[name] = value
        return kept

    return pruned(config.model_dump(mode="json"), "")
