"""The kinds of experiment, each with its defaults, candidate models and figures."""
