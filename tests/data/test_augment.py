import pytest
import torch

from eegdl.data.augment import Augment, mirror_channels, mirror_classes
from eegdl.errors import EegdlError
from eegdl.schema import AugmentConfig

CHANNELS = ("C3", "Cz", "T10", "C4", "T9")
CLASSES = ("left_hand", "feet", "right_hand")


def augment(x, y, **settings):
    torch.manual_seed(0)
    return Augment(AugmentConfig(**settings), CHANNELS, CLASSES, 100.0)(x, y)


@pytest.fixture
def batch():
    torch.manual_seed(1)
    return torch.randn(300, 5, 50), torch.arange(300) % 3


def test_the_defaults_change_nothing(batch):
    x, y = augment(*batch)
    assert torch.equal(x, batch[0])
    assert torch.equal(y, batch[1])


def test_everything_together_is_seeded_and_leaves_the_input_alone(batch):
    settings = {"noise": 0.1, "shift": 0.1, "channel_dropout": 0.1, "recombine": 3, "mirror": True}
    before = [item.clone() for item in batch]
    first, second = augment(*batch, **settings), augment(*batch, **settings)
    assert all(map(torch.equal, first, second))
    assert all(map(torch.equal, batch, before))
    assert first[0].shape == batch[0].shape


def test_mirror_swaps_electrodes_and_labels_together(batch):
    x, y = augment(*batch, mirror=True)
    changed = (x != batch[0]).any(2).any(1)
    assert 0.4 < changed.float().mean() < 0.6
    assert torch.equal(x[changed], batch[0][changed][:, [3, 1, 4, 0, 2]])
    assert torch.equal(y, torch.where(changed, 2 - batch[1], batch[1]))


@pytest.mark.parametrize(
    ("classes", "order"),
    [
        (["right", "rest", "left"], [2, 1, 0]),
        (["LeftHand", "RightHand", "foot-LEFT", "foot-RIGHT"], [1, 0, 3, 2]),
        (["lefthand", "righthand", "L", "R"], [1, 0, 3, 2]),
        (["left1", "left2", "right2", "right1"], [3, 2, 1, 0]),
        (["bright", "upright", "leftover", "für"], [0, 1, 2, 3]),
        (["both_hands", "feet"], [0, 1]),
    ],
)
def test_sides_are_read_from_whole_words(classes, order):
    assert mirror_classes(classes) == order


@pytest.mark.parametrize("classes", [["right_hand", "feet"], ["left", "Left", "right"]])
def test_a_class_without_one_opposite_is_refused(classes):
    with pytest.raises(EegdlError, match=f"class {classes[0]} .*mirror=false"):
        mirror_classes(classes)


@pytest.mark.parametrize(
    ("channels", "cause"),
    [(["C3", "C4", "EXG1"], "side of EXG1"), (["C3", "Cz"], "opposite C3"), (["Cz"], "midline")],
)
def test_a_montage_that_cannot_be_mirrored_is_refused(channels, cause):
    with pytest.raises(EegdlError, match=cause):
        mirror_channels(channels)


def test_classes_that_may_hide_a_side_are_pointed_out():
    assert Augment(AugmentConfig(mirror=True), CHANNELS, CLASSES, 100.0).notes == []
    (note,) = Augment(AugmentConfig(mirror=True), CHANNELS, ("grasp", "rest"), 100.0).notes
    assert "trials of grasp keep their label" in note


def test_auto_mirrors_where_it_can_and_says_where_it_cannot(batch):
    x, y = batch
    assert not torch.equal(augment(x, y, mirror="auto")[0], x)
    one_sided = Augment(AugmentConfig(mirror="auto"), CHANNELS, ("right_hand", "feet"), 100.0)
    assert torch.equal(one_sided(x, y)[0], x)
    assert one_sided.notes[0].startswith("Trials are not mirrored")


def test_recombined_segments_keep_their_class_and_their_place(batch):
    y = batch[1]
    coded = (100.0 * torch.arange(300)[:, None, None] + torch.arange(50)).expand(300, 5, 50)
    x, labels = augment(coded, y, recombine=4)
    donors = (x // 100).long()
    assert torch.equal(labels, y)
    assert torch.equal(x % 100, coded % 100)
    assert (y[donors] == y[:, None, None]).all()
    assert donors.diff().any(0).any(0).sum() == 3


def test_shift_moves_whole_trials_by_up_to_the_limit(batch):
    x, _ = augment(torch.arange(50.0).expand(300, 5, 50), batch[1], shift=0.03)
    moves = x[:, 0, 25] - 25
    assert set(moves.tolist()) == set(range(-3, 4))
    reflected = 49 - (49 - (torch.arange(50) + moves[:, None]).abs()).abs()
    assert torch.equal(x, reflected[:, None].expand_as(x))


def test_noise_follows_each_trial_and_ignores_offsets(batch):
    scale = torch.tensor([1.0, 30.0]).repeat(150)[:, None, None]
    clean = batch[0] * scale + 1000 * torch.arange(5)[:, None]
    noise = (augment(clean, batch[1], noise=0.5)[0] - clean) / scale
    assert [noise[0::2].std(), noise[1::2].std()] == pytest.approx([0.5, 0.5], abs=0.02)


def test_dropout_zeroes_whole_channels(batch):
    x, _ = augment(*batch, channel_dropout=0.2)
    dropped = (x == 0).all(2)
    assert dropped.float().mean() == pytest.approx(0.2, abs=0.03)
    assert torch.equal(x[~dropped], batch[0][~dropped])


@pytest.mark.parametrize(("key", "value"), [("shift", 0.5), ("shift", 0.001), ("recombine", 51)])
def test_settings_that_do_not_fit_the_window_are_refused(batch, key, value):
    with pytest.raises(EegdlError, match=f"train.augment.{key}={value}"):
        augment(*batch, **{key: value})


def test_a_time_mask_is_one_stretch_of_any_width_up_to_the_widest(batch):
    x, _ = augment(*batch, time_mask=0.1)
    masked = (x == 0).all(dim=1)
    assert torch.equal(x, batch[0] * ~masked[:, None])
    assert set(masked.sum(dim=1).tolist()) == set(range(11))
    edges = torch.nn.functional.pad(masked, (1, 1)).diff().sum(dim=1)
    assert set(edges.tolist()) == {0, 2}
    assert masked.any(dim=0).all()


def test_a_frequency_mask_is_one_band_and_leaves_the_others_alone(batch):
    x, _ = augment(*batch, frequency_mask=9)  # The bins are 2 Hz apart.
    after, before = torch.fft.rfft(x), torch.fft.rfft(batch[0])
    masked = (after.abs() < 1e-4).all(dim=1)
    torch.testing.assert_close(after, before * ~masked[:, None], atol=1e-4, rtol=0)
    assert set(masked.sum(dim=1).tolist()) == set(range(5))
    assert torch.nn.functional.pad(masked, (1, 1)).diff().sum(dim=1).max() == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time_mask": 0.001}, "less than one sample"),
        ({"time_mask": 0.5}, "could mask all"),
        ({"frequency_mask": 0.2}, "in Hz, from 2 to less than 50"),
        ({"frequency_mask": 50}, "in Hz"),
    ],
)
def test_a_setting_that_could_not_do_its_job_is_refused(batch, settings, message):
    with pytest.raises(EegdlError, match=message):
        augment(*batch, **settings)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (lambda x: x, "fails .TypeError"),
        (lambda x, y: x, r"returns torch.float32 \(300, 5, 50\) for"),
        (lambda x, y: (x.numpy(), y), "returns ndarray"),
        (lambda x, y: (x[:, :, 1:], y), r"\(300, 5, 49\)"),
        (lambda x, y: (x, y / 2), r"float32 \(300,\)"),
        (lambda x, y: (x[1:], y), r"\(299, 5, 50\)"),
    ],
)
def test_a_function_of_ones_own_must_return_a_batch(batch, monkeypatch, own, message):
    monkeypatch.setitem(globals(), "change", own)
    with pytest.raises(EegdlError, match=message):
        augment(*batch, own=f"{__name__}:change")
