"""What a reader of a result must be told, whichever output shows it."""

from enum import Enum


class Caveat(Enum):
    """A fact about a run, with the ``tags`` that mark it in W&B and its ``sentence``."""

    SIMULATED = "simulated", "The data are simulated."
    SHUFFLED = "shuffled-labels", "Labels were shuffled: this is a control."
    PEOPLE_UNKNOWN = (
        "people-unknown",
        "Nobody knows which recordings are of one person, so the same people may be on both sides "
        "of a split. The score may not hold for new people.",
    )
    REPEATED_TRIALS = (
        "repeated-trials",
        "Some test trials are copies of each other, so the interval is too narrow and the p-value "
        "too small.",
    )
    ALIGNED = "used-test-signal", "Euclidean alignment used the test subjects' unlabelled signal."
    ALIGNED_BY_RUN = (
        "used-test-signal aligned-by-run",
        "Run-wise alignment used the test subjects' unlabelled signal: all trials of each "
        "recording, later ones too. It profits from recordings in which the classes are about "
        "equally frequent.",
    )
    ALIGNED_ONLINE = (
        "used-test-signal aligned-online",
        "Online alignment used the test subjects' unlabelled signal up to each decision, and none "
        "after it.",
    )
    ICA = "used-test-signal", "ICA used the test subjects' unlabelled signal."
    REJECTED = (
        "used-test-signal",
        "Amplitude rejection used the test subjects' unlabelled signal and left out their "
        "noisiest trials.",
    )
    CALIBRATION = (
        "used-test-labels",
        "The models learnt from each test person's first labelled trials (split.calibration), and "
        "were scored on later ones. The score does not hold for a person who has given none.",
    )
    INTERPOLATED = (
        "interpolated",
        "Where a recording lacked an electrode or had a bad one, its signal was made up from the "
        "others by spherical splines.",
    )
    EXTRA_STUDIES = (
        "extra-studies",
        "Every fit also trained on further studies (data.extra), so the score rests on them too. "
        "A test person who came to one of them on another day would go unnoticed.",
    )
    WARM_START = (
        "warm-start",
        "Training started from stored weights (train.init), so the score also rests on the data "
        "that they learnt from.",
    )
    PRETRAINED = (
        "warm-start",
        "Training started from stored weights (train.pretrained). What they learnt from is not "
        "known here: if it includes these test subjects, the score is inflated.",
    )
    GIVEN_WEIGHTS = (
        "warm-start",
        "Each fold started from a copy of weights that were given from Python. If they had "
        "already learnt from these test trials, the score is inflated.",
    )
    UNCHECKED_START = (
        "warm-start-unchecked",
        "The stored weights do not record which trials they learnt from, so only whole recordings "
        "and public subjects were checked: a trimmed or converted copy of their training data "
        "would inflate this score unnoticed.",
    )

    def __init__(self, tags: str, sentence: str) -> None:
        self.tags, self.sentence = tags.split(), sentence
