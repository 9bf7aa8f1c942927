"""The learned stage cleans, and does not invent. Each result is held against the same method without it."""

from functools import cache

import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shutterwise.core import Denoiser, denoise
from shutterwise.core.methods.best.method import Best
from shutterwise.core.methods.learned import stage
from tests.core.methods.test_balance import BAYER, BLACK, TUNGSTEN, film, shown
from tests.footage import mosaic, noisy, pan, psnr, to_uint8
from tools.training.developing import DEMOSAICERS

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("method", ["live", "best"])]
KINDS = pytest.mark.parametrize("kind", ["Mono", "RGB", "BayerRG"])


def both(frames, method, sigma=None, **options):
    """With the network, and without."""
    return (
        np.array(list(denoise(frames, sigma, method, parameters={"learned": word}, demosaic=True, **options)), float)
        for word in ("on", "off")
    )


def filmed(truth, kind, sigma, method):
    """The truth as that kind of camera should give it, and `both` results."""
    truth = truth.mean(axis=3) if kind == "Mono" else truth
    frames = noisy(mosaic(truth) if kind == "BayerRG" else truth, sigma)
    return truth, *both(frames, method, pixel_format=f"{kind}8")


@cache
def waving():
    """Motion that no block follows."""
    scene, (ys, xs) = pan(1, (176, 144))[0], np.mgrid[24:120, 24:152].astype(np.float32)
    places = ((xs + 5 * np.sin(ys / 11 + k), ys + 4 * np.sin(xs / 9 - 0.8 * k)) for k in range(9))
    return np.array([cv2.remap(scene, *place, cv2.INTER_CUBIC) for place in places]).clip(0, 255)


@KINDS
def test_it_gains_where_little_can_be_merged(method, kind):
    truth, learned, plain = filmed(waving(), kind, 20, method)
    assert psnr(learned, truth) > psnr(plain, truth) + {"live": 0.2, "best": 0.6}[method]


def test_it_gains_on_a_linear_sensors_mosaic_as_that_is_shown_and_keeps_the_light(method):
    truth, mosaics = film(0.8 * (waving() / 255) ** 2.2, TUNGSTEN, shot=8)
    learned, plain = both(mosaics, method, pixel_format=BAYER.name)
    ours, without = (psnr(shown(each, TUNGSTEN), shown(truth, TUNGSTEN)) for each in (learned, plain))
    assert ours > without + {"live": 0.4, "best": 0.8}[method]
    assert np.abs((learned - plain).mean(axis=(0, 1, 2)) / (plain - BLACK).mean(axis=(0, 1, 2))).max() < 0.01


def by_vng(samples):
    return cv2.cvtColor(to_uint8(255 * samples), cv2.COLOR_BayerRGGB2RGB_VNG) / 255


@pytest.mark.parametrize("name", ["VNG", *DEMOSAICERS])
@pytest.mark.parametrize("moves", [True, False])
def test_it_does_no_harm_after_any_demosaicer_though_it_has_never_seen_vng(method, name, moves):
    clean = mosaic(waving() if moves else waving()[[0] * 9])
    truth, frames = (
        to_uint8(255 * np.array([DEMOSAICERS.get(name, by_vng)(np.float32(each / 255)) for each in clip]))
        for clip in (clean, noisy(clean, 10))
    )
    learned, plain = both(frames, method)
    assert psnr(learned, truth) > psnr(plain, truth) + (0.1 if moves else -0.1)


@pytest.mark.parametrize("blur_px", [(6, 0.1), (0.1, 6)])
def test_it_leaves_noise_alone_that_is_unlike_all_it_knows(method, blur_px, monkeypatch):
    monkeypatch.delattr(Best, "neighbours")  # nor are they aligned in vain
    white = np.random.default_rng(0).standard_normal(waving().shape)
    streaks = np.array([cv2.GaussianBlur(each, (0, 0), blur_px[0], sigmaY=blur_px[1]) for each in white])
    assert_array_equal(*both(to_uint8(waving() + 15 * streaks / streaks.std()), method))


@pytest.mark.parametrize("size", [(90, 98), (83, 107)])
def test_it_gains_at_the_edges_of_a_picture_that_has_to_be_padded(method, size):
    truth, learned, plain = filmed(waving()[:, : size[0], : size[1]], "RGB", 20, method)
    for edge in (np.s_[:, -4:], np.s_[:, :, -4:]):
        assert psnr(learned[edge], truth[edge]) > psnr(plain[edge], truth[edge]) + 0.1


@KINDS
@pytest.mark.parametrize("count", [1, 3, 12])
def test_flat_noise_stays_flat(method, kind, count):
    truth, learned, plain = filmed(np.full((count, 96, 128, 3), 110.0), kind, 20, method)
    assert np.std(learned - truth) <= np.std(plain - truth)
    assert np.abs(learned - truth).max() <= np.abs(plain - truth).max() + 1
    cells = (learned - truth).reshape(count, 48, 2, 64, 2, -1).mean(axis=(0, 1, 3))
    assert np.ptp(cells, axis=(0, 1)).max() < 0.15  # no lattice of 2x2


@pytest.mark.parametrize("sigma", [None, 0])
@pytest.mark.parametrize("colour", [False, True])
def test_a_clean_frame_stays_as_it_is(method, sigma, colour):
    learned, plain = both(frames := to_uint8(pan(6, colour=colour)), method, sigma)
    assert psnr(learned, frames) > min(psnr(plain, frames) - 1, 55)


@KINDS
@pytest.mark.parametrize("light", [0.15, 1])
def test_brightness_is_preserved(method, kind, light):
    _, learned, plain = filmed(30 + 0.8 * light * waving(), kind, 12, method)
    assert np.abs((learned - plain).mean(axis=(0, 1, 2))).max() < 0.05


@pytest.mark.parametrize(("height", "width_px"), [(12, 1.2), (6, 2.5), (30, 0.7)])
@pytest.mark.parametrize("frames", [slice(None), slice(5, 6)])
@pytest.mark.parametrize("step_px", [0, 2])
def test_faint_spots_survive_as_well(method, height, width_px, frames, step_px):
    spots = np.zeros((120, 160))
    spots[10::20, 10::20] = 1
    spots = cv2.GaussianBlur(spots, (0, 0), width_px)
    spots *= height / spots.max() * (1 if frames == slice(None) else 3)
    (truth := np.full((11, 120, 160), 90.0))[frames] += spots
    if step_px:  # with something that shows the camera's motion
        truth = np.concatenate([truth, pan(11, (160, 64), (0, 0), colour=False)], axis=1)
        truth = np.array([np.roll(each, step_px * (number - 5), 1) for number, each in enumerate(truth)])
    learned, plain = (
        np.vdot(result[5, :120] - 90, spots) / np.vdot(spots, spots) for result in both(noisy(truth, 10), method)
    )
    assert learned > plain - 0.03


@pytest.mark.parametrize("contrast", [-12, 25])
def test_faint_lettering_survives_as_well(method, contrast):
    ink = np.zeros((96, 200), np.uint8)
    for line, text in enumerate(("LOT 3850 B", "exp. 06/81", "Il1 O0 S5 8B")):
        cv2.putText(ink, text, (20, 24 + 28 * line), cv2.FONT_HERSHEY_SIMPLEX, 0.55, 255, 1, cv2.LINE_AA)
    letters = contrast / 255 * np.array([ink[:, 2 * k : 2 * k + 160] for k in range(9)])
    learned, plain = (result - 120 for result in both(noisy(120 + letters, 15), method))
    assert np.vdot(learned, letters) > np.vdot(plain, letters) - 0.03 * np.vdot(letters, letters)
    assert psnr(learned, letters) > psnr(plain, letters)


@KINDS
def test_it_adds_no_flicker(method, kind):
    _, learned, plain = filmed(pan(14, step=(0, 0)), kind, 20, method)
    assert np.diff(learned, axis=0).std() < 1.005 * np.diff(plain, axis=0).std()


@KINDS
def test_it_adds_no_flicker_to_a_scene_that_passes_by(method, kind):
    _, *results = filmed(pan(14, step=(2, 0)), kind, 20, method)
    learned, plain = ((each[1:, :, :-2] - each[:-1, :, 2:]).std() for each in results)
    assert learned < 1.005 * plain


def test_a_second_view_gains_on_action_and_is_not_taken_of_a_calm_scene(method, monkeypatch):
    def errors():
        filmings = (filmed(truth, "RGB", 20, method) for truth in (waving(), pan(18, step=(0, 0))))
        return [np.std((learned - truth)[-8:]) for truth, learned, _ in filmings]

    action, calm = errors()
    monkeypatch.setattr(stage, "_BUSY_SHARE", 1)
    with_one = errors()
    assert (action < with_one[0], calm) == (method == "best", with_one[1])


def test_every_pattern_of_mosaic_and_every_depth_gains_alike(method):
    gains = []
    for name, turn, factor in (
        ("BayerRG8", np.s_[:], 1),
        ("BayerGR12", np.s_[:, :, ::-1], 16),
        ("BayerGB32f", np.s_[:, ::-1], 1e-4),
        ("BayerBG16", np.s_[:, ::-1, ::-1], 257),
    ):
        for seed in range(3):  # one draw of the noise moves a gain by 0.05 dB
            frames = noisy(mosaic(waving()), 15, seed)[turn] * float(factor)
            results = both(frames.astype({"8": "u1", "f": "f4"}.get(name[-1], "u2")), method, pixel_format=name)
            learned, plain = (psnr(result / factor, waving()[turn]) for result in results)
            gains.append(learned - plain)
    assert np.ptp(np.reshape(gains, (4, 3)).mean(axis=1)) < 0.15


def test_the_step_above_full_effort_is_the_network_unless_that_is_off(method):
    frames = noisy(waving()[:3], 20)
    learned, plain = both(frames, method)
    for parameters, expected in (({}, learned), ({"learned": "off"}, plain)):
        with Denoiser(method, parameters=parameters, threads=3) as denoiser:
            denoiser.effort_cut = -1
            assert_array_equal([result.pixels for result in denoiser.run(frames)], expected)
    assert_array_equal(list(denoise(frames, method=method)), plain if method == "live" else learned)


def test_the_background_beside_passing_bars_is_left_as_clean_as_it_was(method):
    scene, (y, x) = 100 + pan(1, (192, 144))[0, ..., 1] / 5, np.mgrid[:144, :192]
    from_bar = np.array([np.abs((x + 4.1 * number + 0.15 * y) % 37 - 18) for number in range(20)])
    truth = scene + (3.5 - from_bar).clip(0, 1) * (40 - scene)
    results = (denoise(noisy(truth, 15), method=method, parameters={"learned": word}) for word in ("on", "off"))
    with_it, without = ((np.array(list(each)) - truth)[10:] for each in results)
    beside, on_bars = (from_bar[10:] > 5) & (from_bar[10:] < 9), from_bar[10:] < 4
    assert with_it[beside].std() < 1.01 * without[beside].std()
    assert with_it[on_bars].std() < without[on_bars].std()
