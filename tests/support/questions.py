"""Answering a reader's questions, as a user would."""

from dataclasses import replace

import pytest

from eegdl.data.readers import ReadOptions, read_recordings
from eegdl.schema.questions import QuestionError


def question_about(path, **options):
    with pytest.raises(QuestionError) as asked:
        read_recordings(path, ReadOptions(**options))
    return asked.value.questions[0]


def read_answering(path, answer=0, **options):
    """Read a file that raises one question, with one of the answers that it offers."""
    settings = question_about(path, **options).answers[answer].settings
    return read_recordings(path, replace(ReadOptions(**options), **settings))
