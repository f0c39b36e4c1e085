"""The page of ``inspect`` shows what was planted in the recordings."""

import base64
import re

import mne
import numpy as np
import pytest

import eegdl
from eegdl.analysis.channel_quality import channel_quality
from eegdl.cli.main import main
from eegdl.data.recording import Recording

CHANNELS = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
RATE = 200.0


def noise(seed=0, seconds=40):
    return np.random.default_rng(seed).normal(0, 10, (len(CHANNELS), int(seconds * RATE)))


def test_bad_channels_are_found_and_white_noise_has_its_level():
    signal = noise(seconds=120)
    signal[0], signal[1], signal[2] = 0, np.nan, signal[2].clip(-8, 8)
    signal[3] *= 10
    signal[4] += 80 * np.sin(2 * np.pi * 50 * np.arange(signal.shape[1]) / RATE)
    signal[5] += 30_000 + np.linspace(0, 2000, signal.shape[1])
    signal[6, 1000:1100] = 4000
    quality = channel_quality(Recording(signal.astype(np.float32), CHANNELS, RATE))
    assert {name: reason.split()[0] for name, reason in quality.faults.items()} == dict(
        zip(CHANNELS[:5], ["flat", "samples", "clipped", "over", "50"], strict=True)
    )
    assert quality.amplitudes[5:] == pytest.approx(10 * 0.39**0.5, rel=0.05)
    assert quality.density[7:, 4:-4].mean() == pytest.approx(10**2 / (RATE / 2), rel=0.05)


def test_a_few_recordings_stand_for_a_folder(tmp_path, capsys):
    for number, gain in enumerate([1, 1.1, 1.2, 1.3, 5, 0.3], 1):
        signal = gain * noise(number)
        signal[3] *= 10
        raw = mne.io.RawArray(1e-6 * signal, mne.create_info(CHANNELS, RATE, "eeg"), verbose=False)
        markers = ["left", "<b>" if number == 4 else "right"] * 4
        raw.set_annotations(mne.Annotations(2 + 4.5 * np.arange(8), 0, markers))
        raw.save(tmp_path / f"S{number}_raw.fif", verbose=False)
    assert main(["inspect", str(tmp_path), "--report", str(tmp_path / "page.html")]) == 0
    assert "page.html" in capsys.readouterr().err
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for expected in (
        "4 of the 6 recordings",
        "S5_raw.fif (the highest amplitude)",
        "S6_raw.fif (the lowest amplitude)",
        "<h2>S4_raw.fif</h2>",
        "<b>C3</b>: over 4 times",
        "&lt;b&gt;",
    ):
        assert expected in page
    addresses = re.findall(r'(?:src|href)="(.*?)"', page)
    assert len(addresses) == 16
    stretch, _, _, events = (base64.b64decode(a.partition(",")[2]).decode() for a in addresses[:4])
    assert ">60 µV<" in stretch  # Five standard deviations of S3.
    assert ">left (4)<" in events


def test_the_page_replaces_no_other_kind_of_file(tmp_path):
    with pytest.raises(eegdl.EegdlError, match=r"\.html"):
        eegdl.inspect(tmp_path, report=tmp_path / "S1.edf")
