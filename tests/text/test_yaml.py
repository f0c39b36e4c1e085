import codecs

import pytest
import yaml

from eegdl.errors import EegdlError
from eegdl.text.yaml import dump_yaml, load_yaml, read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-4", 0.0001),
        ("1.0E+3", 1000.0),
        ("-.5", -0.5),
        ("10", 10),
        ("010", "010"),
        ("[yes, no, on, off]", ["yes", "no", "on", "off"]),
        ("[true, False, null]", [True, False, None]),
        ("[12:30, 2024-01-02, 1-20]", ["12:30", "2024-01-02", "1-20"]),
        ("{1: a, true: b, null: c}", {"1": "a", "true": "b", "null": "c"}),
        ("a: &x {k: 1, j: 2}\nb: {<<: *x, k: 3}", {"a": {"k": 1, "j": 2}, "b": {"k": 3, "j": 2}}),
        ("", None),
    ],
)
def test_values_mean_what_people_expect(text, value):
    assert repr(load_yaml(text, "test")) == repr(value)


def test_dumped_text_stays_text_for_both_readers():
    value = {"no": ["1e-4", "010", "08", "yes", "null", "é", "<<", 1e-05, 3, None, True]}
    assert load_yaml(dump_yaml(value), "test") == value == yaml.safe_load(dump_yaml(value))


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_ends_read_alike(tmp_path, mark, encoding):
    path = tmp_path / "a.yaml"
    path.write_bytes(mark + "path: données €\r\nseed: 1\r\n".encode(encoding))
    assert read_yaml(path) == {"path": "données €", "seed": 1}


def test_another_code_page_is_pointed_out(tmp_path, capsys):
    (tmp_path / "a.yaml").write_bytes("seed: 1\npath: данные".encode("cp1251"))
    assert read_yaml(tmp_path / "a.yaml")["seed"] == 1
    assert "on line 2. If that is wrong, save the file as UTF-8" in capsys.readouterr().err


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(BOMB, "limit of 100,000 values", id="alias bomb"),
        pytest.param(CHAIN, "limit of 32 levels", id="alias chain"),
        pytest.param("[" * 10_000, "limit of 32 levels", id="nesting"),
        pytest.param("#" * 2**21, "limit of 1 MB", id="size"),
        ("&a [*a]", "refers to itself"),
        ("a: 1\na: 2", "line 2: the key 'a' is given twice"),
        ("a: !!python/name:os.getcwd", "tag .* is not allowed"),
        ("a:\n\tb: 1", "spaces, not tabs"),
        ('a: "C:\\temp"', "single quotes"),
        ("{[1]: 2}", "plain name"),
        ("a: !!int x", "not valid YAML"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(EegdlError, match=message):
        load_yaml(text, "test")


def test_binary_and_missing_files_are_refused(tmp_path):
    (tmp_path / "b.yaml").write_bytes(bytes(range(256)))
    for name, message in (("b.yaml", "not text"), ("c.yaml", "does not exist"), ("", "regular")):
        with pytest.raises(EegdlError, match=message):
            read_yaml(tmp_path / name)
