"""A ready model on one cap: as an ordinary ``Decoder``, or as the start of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegdl.data.trials import Frame
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import Decoder, stored_fingerprints, stored_model
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.ready import NETWORK, READY, ready_file
from eegdl.models.signature import Signature
from eegdl.models.weights import read_weights
from eegdl.signal.sites import electrodes_at_sites, require_motor_cap

FEWEST_FOR_AVERAGE = 6
"""A smaller cap keeps its own reference, as a common average would cost it too much of its rank."""


def ready_decoder(
    name: str, channels: Sequence[str], origin: object = "The cap", **data: Any
) -> Decoder:
    """Return a ready model as a decoder for one cap.

    Args:
        name: One of ``READY``.
        channels: The cap. Of these, the decoder takes the ``electrodes_at_sites``.
        origin: What an error calls the cap.
        data: Data settings to change, such as ``align="online"``, ``resample`` or ``window``.
    """
    path = ready_file(name)
    stored = read_weights(path)
    config, trained = stored_model(stored, path)
    require_motor_cap(channels, origin)
    used = electrodes_at_sites(channels)
    reference = "average" if len(used) >= FEWEST_FOR_AVERAGE else "none"
    settings = config.data.replace(channels=used, reference=reference, **data)
    config, sfreq = config.model_copy(update={"data": settings}), settings.resample or trained.sfreq
    frame = Frame.of(settings, sfreq)
    offset = frame.start - frame.margin
    signature = Signature(trained.classes, used, sfreq, frame.width, offset, frame.margin)
    classifier = NetworkClassifier(config, signature)
    classifier.restore(stored["state"], path)
    stand_in = None if settings.align == "online" else np.eye(len(used), dtype=np.float32)
    history = stored["seen"], stored["notes"], stored_fingerprints(stored)
    return Decoder(config, signature, classifier, stand_in, *history)


def start_from_ready(classifier: NetworkClassifier, name: str, sites: Sequence[str]) -> list[str]:
    """Give a run's networks a ready model's weights, and return what the user should know.

    Args:
        classifier: The run's networks.
        name: One of ``READY``.
        sites: The run's electrodes, as ``Trials.sites`` names them.
    """
    ready = ready_decoder(name, sites, f"For train.init={name}, the data's cap")
    model, usual = classifier.config.model, ready.config.model.options
    # A search's candidate lists only the options that it changes.
    if model.name != NETWORK or usual | model.options != usual:
        raise EegdlError(
            f"train.init={name} holds weights of model.name={NETWORK} with its default options. "
            "Remove your model.* settings."
        )
    known, classes = READY[name], classifier.signature.classes
    if len(classes) != len(known):
        raise EegdlError(
            f"{name} tells {listed(known)} apart, and this run predicts {listed(classes)}. Choose "
            "two classes with data.classes, or remove train.init."
        )
    spare = (label for label in known if label not in classes)
    matched = [label if label in known else next(spare) for label in classes]
    order = [known.index(label) for label in matched]
    weights = {key: value[order] for key, value in ready.network.state_dict().items()}
    classifier.start_from_stored({"members": [weights]})
    notes = [
        f"{own} starts as the class {theirs} of {name}."
        for own, theirs in zip(classes, matched, strict=True)
        if own != theirs
    ]
    data = classifier.config.data
    if data.align == "none" or data.normalize != "none" or data.band != ready.config.data.band:
        notes.append(
            f"{name} was trained with data.align=run, data.normalize=none and "
            f"data.band={list(ready.config.data.band or ())}, and this run is not."
        )
    return notes
