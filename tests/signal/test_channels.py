import mne
import pytest

from eegdl import EegdlError
from eegdl.signal.channels import (
    expand_groups,
    group_of,
    match_channels,
    mirror_name,
    normalize_name,
    site_names,
)
from eegdl.signal.positions import eye_leads, scalp_positions


@pytest.mark.parametrize(
    ("written", "standard"),
    [
        ("Fc5.", "FC5"),
        ("Cz..", "Cz"),
        ("FPZ", "Fpz"),
        ("EEG Fp1-REF", "Fp1"),
        ("eeg t3-ref", "T7"),
        ("T6", "P8"),
        ("EEG:c3", "C3"),
        ("fcc3H", "FCC3h"),
        ("Fpz-Cz", "Fpz-Cz"),
        (" EEG 001", "EEG 001"),
    ],
)
def test_names_are_normalised(written, standard):
    assert normalize_name(written) == standard


def test_every_10_05_name_keeps_mnes_spelling_and_mirrors_across_the_midline():
    name = next(n for n in mne.channels.get_builtin_montages() if n.endswith("_1005"))
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    for name in places.keys() - {"T3", "T4", "T5", "T6"}:
        assert normalize_name(name.upper()) == name
        if mirror_name(name) in places:
            assert places[mirror_name(name)] * [-1, 1, 1] == pytest.approx(places[name], abs=0.012)


def test_no_electrode_of_a_numbered_cap_has_a_place():
    sites = site_names(mne.channels.make_standard_montage("biosemi256").ch_names)
    assert not any(map(group_of, sites))
    assert not any(map(mirror_name, sites))
    assert not scalp_positions(sites)
    assert not len(eye_leads(sites, farther=True))
    named = mne.channels.make_standard_montage("biosemi64").ch_names
    assert site_names(named) == tuple(named)


def test_groups_and_matching():
    available = ["Fp1", "FC3", "FT7", "Cz", "CP4", "T7"]
    assert expand_groups(["sensorimotor", "t3"], available, "x") == ["FC3", "Cz", "CP4", "T7"]
    assert match_channels(["t3", "CZ."], available, "x") == [5, 3]
    with pytest.raises(EegdlError, match=r"a\.edf is missing channel O1"):
        match_channels(["O1"], available, "a.edf")
    with pytest.raises(EegdlError, match="more than one"):
        match_channels(["T7"], ["T3", "T7"], "a.edf")
