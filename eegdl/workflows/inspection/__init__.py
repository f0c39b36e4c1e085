"""The steps of ``eegdl inspect``: read everything once, then propose a configuration."""
