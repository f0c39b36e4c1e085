import pickle
import shlex

from eegdl.configuration import resolve
from eegdl.schema.questions import Answer, Question, QuestionError


def test_an_answer_pasted_from_the_message_gives_its_settings():
    settings = {
        "pattern": "{label}/it's {subject}.edf",
        "exclude": ["a, b.edf", "null", "07", "é/x.edf"],
        "channel_types": {"1": "other", "Fp1[1]": "eeg"},
        "sfreq": 173.61,
        "tile": True,
    }
    question = Question("pattern", "Whose are they?", [Answer("Theirs", settings)], ["a.edf"])
    error = pickle.loads(pickle.dumps(QuestionError(question)))
    assert error.questions == (question,)
    first, answer = str(error).splitlines()
    assert first == "Whose are they? For example: a.edf."
    words = shlex.split(answer.removeprefix("  - Theirs: "))
    data = resolve("files", "data.path=.", *words).data.model_dump(mode="json")
    assert {key: data[key] for key in settings} == settings
