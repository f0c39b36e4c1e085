"""Arguments that several commands share."""

from argparse import ArgumentParser


def add_config(parser: ArgumentParser) -> None:
    """Add ``CONFIG [KEY=VALUE ...]``."""
    parser.add_argument("config", metavar="CONFIG", help="a preset (see `eegdl list`) or YAML file")
    parser.add_argument(
        "overrides", metavar="KEY=VALUE", nargs="*", default=[], help="settings, such as seed=1"
    )
