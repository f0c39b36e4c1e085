"""Reading back the files that W&B's offline mode writes."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32_768, 7
_FULL, _LAST = 1, 4


@dataclass
class LoggedRun:
    folder: Path
    info: object = None
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    artifacts: list = field(default_factory=list)
    exit_code: int | None = None

    def table(self, name):
        """Return a logged table as a list of dicts."""
        (file,) = self.folder.glob(f"files/media/table/{name}_*.table.json")
        content = json.loads(file.read_text(encoding="utf-8"))
        return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]


def _records(path):
    """A ``.wandb`` file is a LevelDB log of protocol buffers, after a seven-byte header."""
    data, position, pending = path.read_bytes(), _HEADER, b""
    while position + _HEADER <= len(data):
        if (room := _BLOCK - position % _BLOCK) < _HEADER:
            position += room
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        position += _HEADER + length
        pending += data[position - length : position]
        if kind in (_FULL, _LAST):
            yield Record.FromString(pending)
            pending = b""


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def read_runs(run_folder):
    """Return the offline runs under a run folder, oldest first."""
    runs = []
    for path in sorted(Path(run_folder).glob("wandb/offline-run-*/*.wandb")):
        run = LoggedRun(path.parent)
        for record in _records(path):
            match record.WhichOneof("record_type"):
                case "run":
                    run.info = record.run
                    run.config |= _values(record.run.config.update)
                case "history":
                    run.history.append(_values(record.history.item))
                case "summary":
                    run.summary |= _values(record.summary.update)
                case "artifact":
                    run.artifacts.append(record.artifact)
                case "exit":
                    run.exit_code = record.exit.exit_code
        runs.append(run)
    return runs
