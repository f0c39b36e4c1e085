"""The parts of ``eegdl stream``: sources of chunks, windows out of chunks, decisions."""
