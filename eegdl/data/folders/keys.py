"""The ``data.*`` keys that say which files are used, whose they are and what labels them."""

from eegdl.data.readers.keys import ReadingKeys
from eegdl.schema.base import Names


class FolderKeys(ReadingKeys):
    """What a folder may leave open."""

    pattern: str | None = None
    """File names in a plain folder, with `{subject}`, `{session}`, `{run}`, `{label}`,
    `{group}`, `{channel}` and `*`."""
    task: Names | None = None
    """BIDS: the task or tasks to use, where there are several."""
    target: str | None = None
    """The column of a manifest or table of participants with each recording's label or number."""
    exclude: Names | None = None
    """Files and folders to leave out, as paths from `data.path`; `*` stands for any text."""
