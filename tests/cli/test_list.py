import eegdl
from eegdl.cli.main import main
from eegdl.workflows.listing import grouped


def test_the_list_starts_with_the_demo_and_names_everything(capsys):
    assert main(["list"]) == 0
    output = capsys.readouterr().out
    assert "eegdl train demo" in output.splitlines()[1]
    assert max(map(len, output.splitlines())) <= 80
    for kind, names in eegdl.list().items():
        assert set(names) <= set(output.replace(",", " ").split())
        assert "Other" not in grouped(kind, names)
