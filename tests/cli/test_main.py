import json
import subprocess
import sys

import pytest

import eegdl
from eegdl.cli.main import COMMANDS, main
from eegdl.text.yaml import load_yaml
from support.tiny import TINY


def test_help_imports_no_heavy_library():
    script = f"""
import contextlib, sys
from eegdl.cli.main import main
for words in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
sys.exit(sorted({{"numpy", "torch", "pandas", "pydantic", "rich"}} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("usage: eegdl") == len(COMMANDS) + 1


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_a_function_even_after_its_module_is_imported(name):
    function = getattr(eegdl, name.replace("-", "_"))
    assert callable(function)
    assert function.__doc__


def test_json_is_alone_on_standard_output_and_flags_mix_with_settings(tmp_path, capsys):
    assert (
        main(
            [
                "train",
                "demo",
                "--jobs",
                "1",
                *TINY,
                "--json",
                "train.epochs=1",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    output, errors = capsys.readouterr()
    assert json.loads(output)["n_trials"] == 48
    losses = [eegdl.read_run(tmp_path).curves["train_loss"].iloc[fold] for fold in (0, 1)]
    assert errors.splitlines()[-3:] == [
        "note: Running 2 fits on cpu with 1 job.",
        f"cnn1d: 1/2 fits done (fold 0, epoch 1, loss {losses[0]:.3f})",
        f"cnn1d: 2/2 fits done (fold 1, epoch 1, loss {losses[1]:.3f})",
    ]


def test_list_and_config(capsys):
    assert main(["list", "models"]) == 0
    assert "csp_lda" in capsys.readouterr().out
    assert main(["config", "demo", "train.lr=1e-5"]) == 0
    assert load_yaml(capsys.readouterr().out, "output") == eegdl.config(
        "demo", {"train": {"lr": 1e-5}}
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["trian"], "Did you mean 'train'?"),
        (["list", "model"], "Did you mean 'models'?"),
        (["train", "demo", "split.folds=9", "--jobs", "1"], "more folds than the 8 subjects"),
        (["train", "demo", "--jobs", "0"], "--jobs"),
        (["report", "nowhere"], "not a run folder"),
    ],
)
def test_a_mistake_exits_2_with_one_message(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    output, errors = capsys.readouterr()
    assert output == ""
    assert errors.count("\n") == 1
    assert message in errors


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_a_failed_allocation_names_the_settings(library, monkeypatch, capsys):
    allocate = pytest.importorskip(library).empty
    monkeypatch.setattr("eegdl.cli.train.run", lambda args: allocate(2**55))
    assert main(["train", "demo"]) == 2
    errors = capsys.readouterr().err
    assert errors.count("\n") == 1
    assert "not enough memory" in errors
    assert "train.batch_size" in errors
