"""What eegdl asks where the files leave open what a score would mean."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from eegdl.errors import EegdlError, listed

_MOST_EXAMPLES = 6
_NEEDS_NO_QUOTES = re.compile(r"(?!(?:true|false|null|none)\Z)[^\W\d][\w./-]*", re.IGNORECASE)


class AnswerDetails(TypedDict):
    """An answer as ``inspect`` returns it. Each of ``settings`` is a ``KEY=VALUE`` override."""

    meaning: str
    settings: list[str]


class QuestionDetails(TypedDict):
    """A question as ``inspect`` returns it."""

    key: str
    question: str
    examples: list[str]
    answers: list[AnswerDetails]
    otherwise: str


@dataclass(frozen=True)
class Answer:
    """One likely answer to a question.

    Attributes:
        meaning: The answer in the user's terms, such as "Each folder is a person".
        settings: The ``data`` keys that say so, without the prefix, with plain values:
            ``{"pattern": "{subject}/*.edf"}``. With them, the question must not come again.
    """

    meaning: str
    settings: Mapping[str, Any]

    @property
    def overrides(self) -> list[str]:
        """The settings as ``KEY=VALUE`` texts, which commands and their functions take."""
        return [
            f"data.{key}={value if isinstance(value, str) else _inline_yaml(value)}"
            for key, value in self.settings.items()
        ]


@dataclass(frozen=True)
class Question:
    """Something that only the user can settle.

    Attributes:
        key: The ``data`` key that it is about, without the prefix, such as ``sfreq``.
        text: What was found and what is asked, in whole sentences.
        answers: The likely answers, the safest first. ``inspect`` reads on with the first in
            order to show the rest of the folder, but nothing is trained on it.
        examples: A few of the user's own names or values that show the matter.
        otherwise: A sentence on how to give an answer that is not offered.
    """

    key: str
    text: str
    answers: Sequence[Answer] = ()
    examples: Sequence[str] = ()
    otherwise: str = ""

    @property
    def prompt(self) -> str:
        """The question with its examples."""
        examples = f" For example: {listed(self.examples, _MOST_EXAMPLES)}."
        return self.text + examples * bool(self.examples)

    def __str__(self) -> str:
        answers = [f"  - {a.meaning}: {shlex.join(a.overrides)}" for a in self.answers]
        return "\n".join(filter(None, [self.prompt, *answers, self.otherwise]))

    def details(self) -> QuestionDetails:
        """Return the question as plain data."""
        return QuestionDetails(
            key=f"data.{self.key}",
            question=self.text,
            examples=list(self.examples[:_MOST_EXAMPLES]),
            answers=[AnswerDetails(meaning=a.meaning, settings=a.overrides) for a in self.answers],
            otherwise=self.otherwise,
        )


class QuestionError(EegdlError):
    """The data cannot be used until these questions are answered."""

    def __init__(self, *questions: Question) -> None:
        super().__init__(*questions)  # As arguments, they survive pickling between processes.
        self.questions = questions

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.questions))


def _inline_yaml(value: object) -> str:
    """Write plain data on one line, with quotes only where YAML needs them."""
    if isinstance(value, Mapping):
        pairs = (f"{_inline_yaml(key)}: {_inline_yaml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline_yaml, value))}]"
    if isinstance(value, str) and _NEEDS_NO_QUOTES.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)
