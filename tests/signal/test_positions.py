import numpy as np

from eegdl.signal.positions import scalp_positions


def test_the_head_is_seen_from_above_with_the_nose_up():
    places = scalp_positions(["Cz", "Fpz", "T7", "nowhere"])
    np.testing.assert_allclose(list(places.values()), [[0, 0], [0, 1], [-1, 0]], atol=0.06)
