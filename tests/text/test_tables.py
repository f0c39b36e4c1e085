import pytest

from eegdl.errors import EegdlError
from eegdl.text.numbers import parse_numbers
from eegdl.text.tables import read_table


def table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return read_table(tmp_path / "t.csv", ["onset"])


@pytest.mark.parametrize(
    "text",
    [
        "onset,label\n1.5,a b\n1200,c\n",
        "Onset;LABEL;\n1,5;a b;\n;;\n1.200,0;c;;\n",
        "My study, day 1\n\nonset\tlabel\n1,5\ta b\n\n1 200\tc",
        'sep=|\nonset|label\n"1.5"| "a b"\n# a comment\n1.2e3|c\n',
        'onset,label\n"1,5",a b\nonset,label\n1200,c\n',
        'onset label\n1.5   "a b"\n1200 c\n',
    ],
)
def test_layouts_read_alike(tmp_path, text):
    found = table(tmp_path, text)
    assert found.numbers(found.find("onset")).tolist() == [1.5, 1200]
    assert found.text(found.find("label")) == ["a b", "c"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,label\n1,5,a\n", "line 2 has 3 cells .* decimal comma"),
        ("onset\tlabel\n1,500\ta\n", "line 2.*decimal comma or a thousands separator"),
        ("onset;label\n1,5;a\n2.5;b\n", "line 3.*decimal mark"),
        ("onset,label\n\nsoon,a\n", "line 3.*'soon' is not a number"),
        ('onset,label\n1,"a\n2,b\n', "line 2 opens a quote"),
        ("onset,Onset\n1,2\n", "two columns"),
        ("start,label\n1,a\n", "column named 'onset'"),
        ("", "empty"),
        pytest.param("onset," * 9000, "limit is 8,192", id="wide"),
    ],
)
def test_ambiguity_names_the_line_and_cause(tmp_path, text, message):
    with pytest.raises(EegdlError, match=message):
        (found := table(tmp_path, text)).numbers(found.find("onset"))


def test_one_telling_cell_settles_its_column():
    assert parse_numbers(["1,234", "0,5"], str).tolist() == [1.234, 0.5]
    assert parse_numbers(["1,234", "\u22120.5"], str).tolist() == [1234, -0.5]
