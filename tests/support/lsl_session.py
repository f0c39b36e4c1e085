"""A program that plays an amplifier to ``eegdl stream`` over real LSL, and prints what came back.

It runs in a network namespace of its own: ``lsl_session.py MODEL SIGNAL.npz``. After a
sound stream, the amplifier comes back with one fault after another.
"""

import fcntl
import json
import signal
import socket
import struct
import subprocess
import sys
import time

import numpy as np

SET_INTERFACE_FLAGS, UP = 0x8914, 1


def bring_up_loopback():
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))


def amplifier(lsl, stored, rate_factor=1):
    names = stored["channels"].tolist()
    info = lsl.StreamInfo(
        "amp", "EEG", len(names), rate_factor * float(stored["sfreq"]), "float64", "amp"
    )
    info.set_channel_names(names)
    info.set_channel_units("volts")
    outlet = lsl.StreamOutlet(info)
    assert outlet.wait_for_consumers(120)
    return outlet


def send(outlet, stored, start, stop, clock=lambda seconds: seconds):
    volts, sfreq = stored["signal"].T.astype(float) * 1e-6, float(stored["sfreq"])
    for samples in np.array_split(np.arange(round(start * sfreq), round(stop * sfreq)), 23):
        outlet.push_chunk(volts[samples], 1000 + clock(samples / sfreq))


def read_until(decoder, onset):
    lines = [json.loads(decoder.stdout.readline())]
    while lines[-1]["onset"] < onset:
        lines.append(json.loads(decoder.stdout.readline()))
    return lines


def wait_for_note(decoder, words):
    notes = ""
    while words not in notes:
        line = decoder.stderr.readline().decode()
        assert line, notes
        notes += line
    return notes


def play(lsl, decoder, stored):
    outlet = amplifier(lsl, stored)
    inlet = lsl.StreamInlet(lsl.resolve_streams(60, name="eegdl")[0])
    inlet.open_stream(60)
    send(outlet, stored, 0, 4)
    lines = read_until(decoder, 1)
    time.sleep(2.5)
    send(outlet, stored, 4, 12)
    lines += read_until(decoder, 9)
    del outlet
    outlet = amplifier(lsl, stored)
    send(outlet, stored, 13, 18)
    lines += read_until(decoder, 15)
    sent = [inlet.pull_sample(60)[0].tolist() for _ in lines]

    railed = stored["signal"].copy()
    railed[stored["channels"].tolist().index("C3")] = 187_500
    send(outlet, {**stored, "signal": railed}, 0, 6, lambda seconds: 20 + seconds)
    notes = wait_for_note(decoder, "C3 is flat")
    del outlet
    outlet = amplifier(lsl, stored, rate_factor=0.5)
    send(outlet, stored, 0, 6, lambda seconds: 30 + seconds)
    notes += wait_for_note(decoder, "declares")
    del outlet
    outlet = amplifier(lsl, stored)
    send(outlet, stored, 0, 8, lambda seconds: 40 + seconds // 0.5 / 2 + seconds % 0.5 / 1e3)
    after_faults = [json.loads(decoder.stdout.readline()) for _ in range(4)]
    return {"predictions": lines, "sent": sent, "notes": notes, "after_faults": after_faults}


def main(model, file):
    bring_up_loopback()
    from mne_lsl import lsl

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
    command = [sys.executable, "-m", "eegdl", "stream", model, "--stride", "1", "--wait", "120"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--duration", "240"], **pipes) as decoder:
        try:
            result = play(lsl, decoder, dict(np.load(file)))
        finally:
            decoder.send_signal(signal.SIGINT)
            decoder.communicate()
    print(json.dumps({**result, "exit": decoder.returncode}))


if __name__ == "__main__":
    main(*sys.argv[1:])
