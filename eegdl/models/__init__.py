"""Networks, comparison pipelines and their registry."""

from eegdl.models.aliases import install_aliases

install_aliases()
