import base64
import re
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import eegdl
from eegdl.analysis.desynchronisation import power_change
from eegdl.cli.main import main
from eegdl.runs.folder import RunFolder
from support.studies import noise, train_on


class Page(HTMLParser):
    """The tags, addresses and visible text of a report."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def read(run):
    return (run / "report.html").read_text(encoding="utf-8")


def test_the_page_is_complete_and_self_contained(rhythm_run):
    page, results = Page(rhythm_run / "report.html"), RunFolder.open(rhythm_run).results()
    accuracy = results["metrics"]["accuracy"]["mean"]
    bits = 1 + accuracy * np.log2(accuracy) + (1 - accuracy) * np.log2(1 - accuracy)
    for expected in (
        f"Accuracy{100 * accuracy:.1f} %",
        "Chance50.0 %",
        f"{bits:.2f} bits per decision",
        "The data are simulated.",
        "No trial was dropped.",
        "data.blinks: true",
        f"torch {results['versions']['torch']}",
    ):
        assert expected in page.text
    assert len(page.addresses) >= 3
    assert all(address.startswith("data:image/") for address in page.addresses)
    assert not page.tags & {"script", "link", "iframe"}


def test_names_stay_text(array_run):
    names, subject = ("<script>alert(1)</script>", r"=$\frac{$ & 脳"), "<iframe src=x>"
    run = array_run(
        lambda signal, labels: None,
        channels=("C3", "Cz", "C4"),
        names=names,
        subject=[subject] * 60,
    )
    page = Page(run / "report.html")
    assert not page.tags & {"script", "iframe"}
    assert all(name in page.text for name in (*names, subject))
    images = [base64.b64decode(address.partition(",")[2]) for address in page.addresses]
    assert names[1] in "".join(ElementTree.fromstring(images[0]).itertext())
    assert "the mean of all classes" in page.text


def test_networks_get_learning_curves_and_drops_are_listed(simulated_run):
    network = ["model.name=cnn1d", "train.epochs=2", "split.validation=1", "eyes_control=false"]
    page = Page(simulated_run(*network, "data.window=[-5,1]", "data.trials=6") / "report.html")
    assert "Loss of each fit" in page.text
    assert "We excluded 4 further trials (window outside the recording)." in page.text
    assert "Eyes only" not in page.text


def test_a_run_without_its_recordings_lacks_only_the_maps(rhythm_run, tmp_path, capsys):
    run = shutil.copytree(rhythm_run, tmp_path / "moved")
    (run / "config.yaml").write_text(
        f"format_version: 1\ndata: {{source: files, path: '{tmp_path / 'gone'}'}}\n"
    )
    assert main(["report", str(run), "--out", str(tmp_path / "page.html")]) == 0
    assert "page.html" in capsys.readouterr().out
    assert "No maps could be drawn." in Page(tmp_path / "page.html").text
    with pytest.raises(eegdl.EegdlError, match=r"\.html"):
        eegdl.report(run, out=run / "results.json")


def test_maps_show_the_planted_desynchronisation(rhythm_run):
    run = RunFolder.open(rhythm_run)
    change = power_change(run.config.data, run.trials().table, {})
    for name, channel in (("left_hand", "C4"), ("right_hand", "C3")):
        mu = change.classes[name]["mu"]
        assert change.channels[mu.argmin()] == channel
        assert -90 < mu.min() < -40
    with pytest.raises(eegdl.EegdlError, match="changed since training"):
        power_change(run.config.data, run.trials().table, {"a.edf": "0"})


def test_a_small_error_keeps_its_digits(tmp_path):
    values, signal = np.random.default_rng(0).normal(0, 1e-3, 60), noise(60)
    results = train_on(tmp_path, signal, values, "split.folds=2", "eyes_control=false")
    rows = RunFolder.open(tmp_path).predictions()[["label", "predicted"]].astype(float)
    error = np.sqrt(np.mean((rows["label"] - rows["predicted"]) ** 2))
    shown = re.findall(r"Root mean square error</th>(.*?)</tr>", read(tmp_path), re.DOTALL)[0]
    assert results["task"] == "regression"
    assert float(re.findall(r"<td>(.*?)</td>", shown)[2]) == pytest.approx(error, rel=1e-3)


def test_a_score_that_differs_from_the_pooled_one_is_explained(tmp_path, rhythm_run):
    subjects, labels, signal = np.repeat([1, 2], [20, 60]), np.arange(80) % 2, noise(80)
    signal[(subjects == 1) & (labels == 1), 0] *= 3
    split = ("split.scheme=within_subject", "split.folds=2", "eyes_control=false")
    train_on(tmp_path, signal, labels, *split, subject=subjects)
    assert "within each subject and then averaged" in read(tmp_path)
    assert "then averaged" not in read(rhythm_run)


def test_the_primary_metric_comes_first_and_the_curve_is_the_rare_class(tmp_path):
    labels = np.where(np.arange(120) % 5, "usual", "odd")
    train_on(tmp_path, noise(120), labels, "split.folds=2", "eyes_control=false")
    assert re.search(r"<tbody>\s*<tr><th>(.*?)</th>", read(tmp_path))[1] == "ROC-AUC"
    curve = (tmp_path / "figures" / "roc.svg").read_text(encoding="utf-8")
    assert "odd, AUC" in curve
    assert "usual, AUC" not in curve
    assert "randomisation test of the held-out predictions" in read(tmp_path)


def test_a_design_that_allows_no_test_gets_no_p_value_anywhere(tmp_path):
    settings = ("split.by=holdout", "split.repeats=1", "eyes_control=false")
    results = train_on(
        tmp_path, noise(40), np.repeat(["a", "b"], 20), *settings, runs=[1] * 20 + [2] * 20
    )
    text = Page(tmp_path / "report.html").text
    assert text.count(results["score"]["untested"]) == 2  # At the top, and in the methods.
    assert "The design allowed no test against chance" in text
    assert not re.search(r"\bp [=<]", text)
