"""A run's ``config.yaml``, and whether another configuration may go on in its folder."""

from pathlib import Path

from pydantic import ValidationError

from eegdl.configuration import as_plain
from eegdl.configuration.presets import CONFIG_VERSION
from eegdl.configuration.released import stable_form
from eegdl.configuration.settings import flatten
from eegdl.errors import EegdlError, listed
from eegdl.schema import Config
from eegdl.schema.run import AUTO, SCHEMA_KEYS
from eegdl.storage import check_version, write_text
from eegdl.text.yaml import dump_yaml, read_yaml

_INCIDENTAL = {name: None for name, key in SCHEMA_KEYS.items() if key.declared.may_change_on_resume}
"""Keys that may change between the fits of one run."""


def read_config(path: Path) -> Config:
    """Return the configuration of the run folder ``path``."""
    file = path / "config.yaml"
    if not file.is_file():
        raise EegdlError(
            f"{path} is not a run folder: it has no config.yaml. "
            "Name a folder that `eegdl train` wrote; in a grid, one of its subfolders."
        )
    content = read_yaml(file)
    check_version(content, CONFIG_VERSION, file)
    del content["format_version"]
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        raise EegdlError(
            f"{file} cannot be read: {'.'.join(map(str, problem['loc']))}: {problem['msg']}. "
            "Undo any edit to it, or upgrade eegdl."
        ) from None


def write_config(path: Path, config: Config) -> None:
    """Store the configuration, which marks the folder ``path`` as a run."""
    content = {"format_version": CONFIG_VERSION, **as_plain(config)}
    write_text(path / "config.yaml", dump_yaml(content))


def with_stored_candidates(path: Path, config: Config) -> Config:
    """Let a run of ``model.name=auto`` go on with the candidates that it began with.

    A later release may offer further ones, which is no change of the user's settings.
    """
    if config.model.name != AUTO or not (path / "config.yaml").is_file():
        return config
    then, now = read_config(path).search, config.search
    if isinstance(then, list) and isinstance(now, list) and all(item in now for item in then):
        return config.model_copy(update={"search": then})
    return config


def check_reusable(path: Path, config: Config) -> None:
    """Refuse a folder that holds another configuration's run, or files that are no run."""
    if not (path / "config.yaml").exists():
        if path.exists() and not path.is_dir():
            raise EegdlError(f"--out {path} is a file. Name a folder.")
        others = [item.name for item in path.glob("[!.]*") if item.name != "folds"]
        others += [f"folds/{item.name}" for item in path.glob("folds/*/")]
        if others:
            raise EegdlError(
                f"{path} is not a run folder but holds {listed(others, 3)}. "
                "Name a new or empty folder with --out."
            )
        return
    stored = read_config(path)
    if config.task == "auto":  # The run has stored what that came to.
        config = config.model_copy(update={"task": stored.task})
    then, now = ({**dict(flatten(stable_form(item))), **_INCIDENTAL} for item in (stored, config))
    if stored.data.frequencies is None:  # Its model did not read them.
        now.pop("data.frequencies", None)
    differences = [
        f"{key} was {then.get(key, 'not set')}, now {now.get(key, 'not set')}"
        for key in then | now
        if then.get(key) != now.get(key) or _is_reordered(key, then.get(key), now.get(key))
    ]
    if differences:
        raise EegdlError(
            f"{path} holds a run with a different configuration ({'; '.join(differences[:4])}). "
            "Choose another --out folder, or delete this one."
        )


def _is_reordered(key: str, then: object, now: object) -> bool:
    """A mapping's order decides that of a model's features, and of a search's candidates."""
    counts = key.startswith(("model.", "search"))
    return counts and isinstance(then, dict) and isinstance(now, dict) and list(then) != list(now)
