import pytest

import eegdl
from eegdl import EegdlError
from eegdl.configuration import as_plain, resolve, resolve_grid
from eegdl.configuration.presets import presets


@pytest.mark.parametrize("name", presets())
def test_every_preset_resolves_and_its_printed_form_resolves_to_the_same(name):
    config = resolve(name, ["data.window=[0,1]"] if name.startswith("moabb") else [])
    assert resolve(as_plain(config)) == config
    assert eegdl.list("presets")["presets"][name]


def test_the_documented_sections_are_accepted(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text(
        "data: {source: physionet, path: ., subjects: 1-20, events: null, band: null}\n"
        "model: {name: cnn1d}\nsplit: {scheme: subject_kfold, folds: 5}\n"
        "train: {epochs: 7, lr: 1e-3}\n"
    )
    config = resolve(file)
    assert (config.train.lr, len(config.data.subjects)) == (0.001, 20)
    assert config.data.path == str(tmp_path.resolve())
    assert resolve(file, "model.name=eegnet").train.epochs == 7
    assert resolve(file, "model.name=csp_lda").data.band == (8, 30)
    assert "folds" not in eegdl.config(file, "split.scheme=leave_one_subject_out")["split"]


def test_keys_and_keywords_take_any_letter_case_and_users_names_keep_theirs(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text(
        "Extends: files\nDATA: {Path: ., Source: Files, Normalize: Trial, SFreq: 128,\n"
        "  Events: {Left: T1, left: T2}}\nModel: {Name: CNN1D, Kernel: 5}\n"
    )
    settings = eegdl.config(file, "Split.By=RUN", "Train.Augment={Mirror: Auto}")
    assert settings["data"]["events"] == {"Left": ["T1"], "left": ["T2"]}
    assert settings["data"]["path"] == str(tmp_path.resolve())
    assert (settings["data"]["normalize"], settings["data"]["sfreq"]) == ("trial", 128)
    assert (settings["model"]["name"], settings["model"]["kernel"]) == ("cnn1d", 5)
    assert (settings["split"]["by"], settings["train"]["augment"]["mirror"]) == ("run", "auto")


def test_another_model_brings_its_own_defaults_unless_the_user_says_otherwise():
    config = resolve("physionet-cnn1d", "model.name=csp_lda")
    assert (config.data.band, config.data.normalize) == ((8, 30), "none")
    assert resolve("physionet-cnn1d", "data.band=[4,40]", "model.name=csp_lda").data.band == (4, 40)
    assert resolve("physionet-cnn1d", "model.name=csp_lda", "data.band=null").data.band is None
    assert (
        resolve("physionet-cnn1d", "model.name=eegnet").train == resolve({"model": "eegnet"}).train
    )


@pytest.mark.parametrize(
    ("override", "attribute", "expected"),
    [
        ("data.subjects=01,3-5", "subjects", ("1", "3", "4", "5")),
        ("data.subjects=[2, 7-8]", "subjects", ("2", "7", "8")),
        ("data.subjects=7", "subjects", ("7",)),
        ("data.channels=C3,Cz", "channels", ("C3", "Cz")),
        ("data.band=8,30", "band", (8, 30)),
        ("data.path=/a b/c,d #e: [f]", "path", "/a b/c,d #e: [f]"),
    ],
)
def test_override_values(override, attribute, expected):
    assert getattr(resolve("physionet-cnn1d", override).data, attribute) == expected


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["train.epoch=3"], "Did you mean 'train.epochs'"),
        (["epochs=3"], "Did you mean 'train.epochs'"),
        (["model.kernal=3"], "Did you mean 'model.kernel'"),
        (["model.name=cnn1"], "Did you mean 'cnn1d'"),
        (["data.source=physio"], "Did you mean 'physionet'"),
        (["data.gaze=true"], "not a key with source physionet"),
        (["train.epochs=many"], "train.epochs=many .* not valid"),
        (["train.lr=.nan"], "train.lr"),
        (["model.kernel=0"], "model.kernel=0 .* not valid"),
        (["data.window=[2,1]"], "start must come before"),
        (["data.subjects=9-1"], "runs upwards"),
        (["data.subjects=1-999999999999"], "at most"),
        (["data.normalize=zscore"], "'sample', 'trial'"),
        (["data=3"], "data=3"),
        (["train.patience=3"], "unused with split.validation=0"),
        (["split.by=run"], "unused with split.scheme=subject_kfold"),
        (["model.name=csp_lda", "train.epochs=3"], "unused with model.name=csp_lda"),
        (["model.name=csp_lda", "model.search={nope: [1]}"], "no option of csp_lda"),
        (["seed"], "KEY=VALUE"),
        (["seed=1,2"], "several values"),
    ],
)
def test_mistakes_name_the_key(overrides, words):
    with pytest.raises(EegdlError, match=words):
        resolve("physionet-cnn1d", *overrides)


def test_unknown_presets_and_circles(tmp_path):
    with pytest.raises(EegdlError, match="Did you mean 'physionet-cnn1d'"):
        resolve("physionet-cnn1")
    (tmp_path / "a.yaml").write_text("extends: a.yaml\n")
    with pytest.raises(EegdlError, match="circle"):
        resolve(tmp_path / "a.yaml")


def test_a_grid_spans_keys_that_cannot_hold_their_list():
    points = resolve_grid("demo", "seed=0,1", "data.window=[0,1],[0,2]", "data.subjects=1,2,3,4")
    assert [(config.seed, config.data.window[1]) for _, config in points] == [
        (0, 1),
        (1, 1),
        (0, 2),
        (1, 2),
    ]


def test_a_key_in_a_grid_applies_to_the_models_that_use_it():
    points = resolve_grid("demo", "model.name=[cnn1d,csp_lda]", "train.epochs=1,2")
    assert [point for point, _ in points] == [
        {"model.name": "cnn1d", "train.epochs": 1},
        {"model.name": "cnn1d", "train.epochs": 2},
        {"model.name": "csp_lda"},
    ]


@pytest.mark.parametrize(
    ("overrides", "key", "remedy"),
    [
        ("split.seed=3", "split.seed", "split.shuffle=true"),
        ("split.seed=0,1", "split.seed", "split.validation=1"),
        ("model.name=mdm seed=1", "seed", "model.name=mdm,cnn1d"),
        ("model.name=mdm train.accelerator=cpu", "train.accelerator", "model.name=mdm,cnn1d"),
        ("train.optimizer=adamw", "train.optimizer", "search.train.weight_decay=0,0.1"),
        (
            "model.name=logpower data.layout=mesh7x9 model.smoothing=0.3",
            "model.smoothing",
            "data.layout=vector",
        ),
        (
            "model.name=connectivity_mlp model.measure=energy model.order=3",
            "model.order",
            "model.measure=dtf",
        ),
        (
            "model.name=tangent_nca_lda search.model.sparsity_parts=2,3",
            "model.sparsity_parts",
            "model.band=sparsity",
        ),
    ],
)
def test_a_setting_that_does_nothing_gets_a_notice(capsys, overrides, key, remedy):
    resolve_grid("demo", overrides.split())
    assert f"note: {key} has no effect" in capsys.readouterr().err
    resolve_grid("demo", overrides.split(), remedy)
    assert "no effect" not in capsys.readouterr().err


def test_keys_of_own_files_imply_that_source():
    own = {"path": "recordings", "events": {"a": 1, "b": 2}}
    assert resolve({"data": own}) == resolve({"data": {**own, "source": "files"}})
    assert resolve({}, "data.path=x", "data.unit=V").data.source == "files"
    assert resolve({"data": {"path": "x", "events": None}}).data.source == "physionet"
    with pytest.raises(EegdlError, match=r"unused with data\.source=physionet"):
        resolve("physionet-cnn1d", {"data": own})


def test_classes_that_are_numbers_keep_their_spelling():
    assert resolve("files", "data.classes=7.50,8").data.classes == ("7.50", "8")
