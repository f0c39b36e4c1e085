"""``eegdl stream`` between a real LSL outlet and a real inlet.

The configuration keeps discovery on 127.0.0.1. liblsl binds an outlet's data ports to every
interface all the same, so the session runs in a network namespace that has loopback only.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import eegdl
from support.deployed import onsets, person, scores, with_nan

ISOLATED = ["unshare", "--map-root-user", "--net"]
LOOPBACK_ONLY = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
AddressesOverride = {127.0.0.1}
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""


def test_a_live_stream_through_a_stall_nan_a_reconnection_and_faults(plain_onnx, tmp_path):
    if not find_spec("mne_lsl"):
        pytest.skip("the lsl extra is not installed")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("no private network namespace, so LSL cannot be kept to 127.0.0.1")
    recording = with_nan(person(trials=2, sfreq=200), 1240, 1245)  # At 6.2 s.
    np.savez(tmp_path / "s.npz", signal=recording.signal, channels=recording.channels, sfreq=200)
    (tmp_path / "lsl_api.cfg").write_text(LOOPBACK_ONLY)
    program = find_spec("support.lsl_session").origin
    done = subprocess.run(
        [*ISOLATED, sys.executable, "-P", program, plain_onnx, tmp_path / "s.npz"],
        env={**os.environ, "LSLAPICFG": str(tmp_path / "lsl_api.cfg")},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["exit"] == 0
    assert onsets(found) == [0, 1, 2, 3, 4, 6, 7, 8, 9, 13, 14, 15]
    assert "Lost LSL stream 'amp'" in found["notes"]
    assert "C3 is flat or railed, so decisions are withheld" in found["notes"]
    assert "declares 100 Hz, but its timestamps show about 200 Hz" in found["notes"]
    # Nothing is decided before the last stream, which is sound though it comes in bursts.
    in_bursts = np.array([row["timestamp"] for row in found["after_faults"]])
    assert in_bursts[0] > 1040
    np.testing.assert_allclose(np.diff([row["onset"] for row in found["after_faults"]]), 1)
    expected = eegdl.predict(plain_onnx, with_nan(recording, 2400, 2600), stride=1)
    rows = [onsets(expected).index(onset) for onset in onsets(found)]
    np.testing.assert_allclose(scores(found), scores(expected)[rows], atol=1e-5)
    sent = np.array(found["sent"])
    np.testing.assert_array_equal(sent[:, :2], scores(found))
    np.testing.assert_array_equal(sent[:, 2], scores(found).argmax(axis=1))
