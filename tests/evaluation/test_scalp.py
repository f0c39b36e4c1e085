import mne
import numpy as np

from eegdl.evaluation.scalp import position
from eegdl.signal.channels import is_standard


def test_positions_follow_mnes_spherical_head():
    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    names = list(filter(is_standard, places))
    x, y, z = np.array([places[name] for name in names]).T
    radius, angle = np.arctan2(np.hypot(x, y), z) / np.radians(72), np.arctan2(y, x)
    expected = radius[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    errors = np.linalg.norm([position(name) for name in names] - expected, axis=1)
    assert len(names) > 300
    assert errors.max() < 0.125  # Half the distance between 10-10 neighbours.


def test_other_spellings_and_unknown_names():
    assert position("t3.") == position("T7") == (-1, 0)
    assert position("AUX") is None
