import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.components import Components
from support.rhythms import planted


def test_csp_components_separate_the_planted_sources():
    signal, labels, patterns = planted(n_channels=8)
    gains = np.abs(Components("csp", 2).fit(signal, labels).unmixing_ @ patterns)
    assert sorted(gains.argmax(axis=1)) == [0, 1]
    assert (gains.min(axis=1) < 0.2 * gains.max(axis=1)).all()


@pytest.mark.parametrize(("n_channels", "expected"), [(1, 1), (3, 3), (8, 6)])
def test_csp_gives_six_components_or_one_a_channel(n_channels, expected):
    signal, labels, _ = planted(n_channels=n_channels)
    assert Components("csp").fit_transform(signal, labels).shape == (60, expected, 256)


def test_csp_asks_for_labels():
    with pytest.raises(EegdlError, match="labels"):
        Components("csp").fit(planted()[0])
