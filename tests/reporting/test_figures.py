"""Each figure is a PNG at print resolution and an SVG, with all its text inside."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import eegdl
from eegdl.reporting.figures import scores
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.occlusion import occlusion_images
from eegdl.reporting.figures.scalp import rhythm_figure
from eegdl.reporting.figures.style import PANEL, styled
from eegdl.schema.caveats import Caveat

LONG = [f"WWW a very long name of a run or a class, {'again ' * 6}{number}" for number in range(3)]
SCORE = {"metric": "balanced_accuracy", "value": 0.99, "interval": [0.4, 1.0], "chance": 0.5}


def text_of(file):
    return " ".join("".join(ElementTree.parse(file).getroot().itertext()).split())


def test_every_figure_is_a_file_with_the_caveats(rhythm_run):
    folder = rhythm_run / "figures"
    names = {file.stem for file in folder.glob("*.svg")}
    assert {"confusion", "subjects", "controls", "roc", "desynchronisation-left_hand"} <= names
    for name in names:
        assert "The data are simulated." in text_of(folder / f"{name}.svg")
        points = float(ElementTree.parse(folder / f"{name}.svg").getroot().get("width")[:-2])
        assert round(points / 72 / PANEL[0], 3) in (1, 2, 3)
        with Image.open(folder / f"{name}.png") as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
            assert image.width == pytest.approx(points / 72 * 300, abs=1)
            assert np.asarray(image.convert("L")).std() > 10
    assert (rhythm_run / "confusion.png").read_bytes() == (folder / "confusion.png").read_bytes()


def test_a_page_elsewhere_leaves_the_run_alone(rhythm_run, tmp_path):
    run = shutil.copytree(rhythm_run, tmp_path / "run", ignore=shutil.ignore_patterns("figures"))
    eegdl.report(run, out=tmp_path / "page.html")
    assert not (run / "figures").exists()
    assert "Ramoser" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "draw",
    [
        lambda: scores.confusion_figure(LONG, np.full((3, 3), 12345)),
        lambda: scores.subjects_figure(dict.fromkeys(LONG, (0.7, None)), "accuracy", 1),
        lambda: scores.controls_figure(dict.fromkeys(LONG, SCORE), (0, 1)),
        lambda: rhythm_figure(["C3", "T9", "Iz"], {"mu, 8–13 Hz": np.zeros(3)}, 100),
    ],
)
def test_no_text_is_cut_off(draw, tmp_path):
    figure = draw()
    Gallery(tmp_path, LONG[0], [Caveat.ALIGNED_BY_RUN.sentence]).add("a", LONG[1], figure)
    own = [text for axes in figure.axes for text in (*axes.texts, axes.xaxis.label)]
    with styled():
        boxes = [text.get_window_extent() for text in [*figure.texts, *own] if text.get_text()]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert Caveat.ALIGNED_BY_RUN.sentence.split()[-1] in text_of(tmp_path / "figures" / "a.svg")


def test_a_map_has_the_right_side_on_the_right(tmp_path):
    channels = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
    change = 50.0 * (np.array(channels) == "C3") - 50.0 * (np.array(channels) == "C4")
    Gallery(tmp_path).add("map", "Map", rhythm_figure(channels, {"mu": change}, 50))
    with Image.open(tmp_path / "figures" / "map.png") as image:
        head = np.asarray(image, dtype=int)[:, :442]
    redness = head[..., 0] - head[..., 2]
    assert np.nonzero(redness > 60)[1].max() < 221 < np.nonzero(redness < -60)[1].min()


def test_the_figures_of_an_earlier_occlusion_are_deleted(tmp_path):
    part = {"name": "left", "loss": 0.1, "interval": None, "range": [0, 4], "channels": ["C3"]}
    occlusion = {"possible": True, "regions": [part], "bands": [part], "spans": [part]}
    assert len(occlusion_images(Gallery(tmp_path), occlusion)) == 3
    assert len(list(tmp_path.rglob("*.*"))) == 9
    occlusion_images(Gallery(tmp_path), {"possible": False})
    assert not list(tmp_path.rglob("*.*"))
