import numpy as np
import pandas as pd

from eegdl.auditing.occlusion import donors, exchange_band, exchange_span, scalp_regions

TIME = (np.arange(200) + 0.5) / 100


def wave(hertz):
    return np.cos(2 * np.pi * hertz * TIME)[None, None]


def test_a_band_comes_from_the_donor_and_the_rest_stays():
    mixed = exchange_band(8, 13, 100, wave(2) + wave(10), 5 * wave(2) + 3 * wave(11))
    np.testing.assert_allclose(mixed, wave(2) + 3 * wave(11), atol=1e-9)


def test_a_span_comes_from_the_donor_without_its_offset():
    mixed = exchange_span(100, 150, 100, wave(5), wave(10) + 1000)
    np.testing.assert_allclose(mixed[..., 105:145], wave(10)[..., 105:145], atol=1e-6)
    np.testing.assert_allclose(mixed[..., :95], wave(5)[..., :95])
    np.testing.assert_allclose(mixed[..., 155:], wave(5)[..., 155:], atol=1e-9)


def test_donors_come_from_the_narrowest_group_with_two_classes():
    table = pd.DataFrame(
        {
            "subject": np.repeat(["mixed", "blocked", "single"], 40),
            "session": np.tile(np.repeat(["1", "2"], 20), 3),
            "label": [*"xy" * 20, *"x" * 20, *"y" * 20, *"x" * 40],
        }
    )
    donor = donors(table, np.random.default_rng(0))
    assert (donor != np.arange(120)).all()
    assert (donor[:40] // 20 == np.arange(40) // 20).all()
    assert set(donor[40:80]) == set(range(40, 80))
    assert set(table["label"][donor[40:60]]) == set(table["label"][donor[80:]]) == {"x", "y"}


def test_every_channel_is_in_one_region():
    assert scalp_regions(["C3", "CP5", "Cz", "Fp2", "O1", "P3", "AUX"]) == {
        "left central": ["C3", "CP5"],
        "midline central": ["Cz"],
        "right frontal": ["Fp2"],
        "left posterior": ["O1", "P3"],
        "AUX": ["AUX"],
    }
    names = [f"E{number}" for number in range(20)]
    assert [name for region in scalp_regions(names).values() for name in region] == names
