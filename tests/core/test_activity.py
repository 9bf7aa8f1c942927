import cv2
import numpy as np
import pytest

from shutterwise.core import Frame, PixelFormat
from shutterwise.core.activity import MotionDetector
from shutterwise.core.focus import FocusAid, edge_power
from tests.footage import street

SCENE = cv2.resize(cv2.cvtColor(street(), cv2.COLOR_RGB2GRAY), (192, 144), interpolation=cv2.INTER_AREA) / 255 + 0.1
ROWS, COLUMNS = np.indices(SCENE.shape)


def film(change, photons=3.0, count=240, layout="Mono", rate_hz=30):
    """`change(number, scene)` gives the light, and perhaps a gain. Noise is clipped at black."""
    random = np.random.default_rng(0)
    for number in range(count):
        light, gain = made if isinstance(made := change(number, SCENE.copy()), tuple) else (made, 1.0)
        electrons = random.poisson(photons * light) + random.normal(0, 1.5, SCENE.shape)
        pixels = (electrons * gain * 1000 / (photons + 4)).clip(0, 4095).astype(np.uint16)
        time_ns, gain_db = round(number * 1e9 / rate_hz), 20 * np.log10(gain)
        yield Frame(pixels, PixelFormat(layout, 12), index=number, timestamp_ns=time_ns, gain_db=gain_db)


def alarms(frames, threshold=1.0):
    detector = MotionDetector(threshold)
    return [frame.index for frame in frames if detector.update(frame)]


def blinking_pixel(number, scene):
    scene[70, 70] += 300 * (number > 60 and number // 7 % 2)
    return scene


def cosmic_ray(number, scene):
    scene[40:60, 50:70] += 20 * (number % 50 == 49)
    return scene


NOTHING = {
    "noise": lambda number, scene: scene,
    "flicker": lambda number, scene: scene * (1 + 0.5 * np.sin(2.1 * number)),
    "bands": lambda number, scene: scene * (1 + 0.5 * np.sin(2.1 * number + ROWS / 12)),
    "one lamp of two": lambda number, scene: scene * (1 + 0.5 * np.sin(2.1 * number) * (COLUMNS / 192) ** 2),
    "dawn": lambda number, scene: scene * 1.005**number,
    "a step in exposure": lambda number, scene: (scene / 4, 4.0) if number > 100 else scene,
    "a step in light": lambda number, scene: scene * (2 if number > 100 else 1),
    "a blinking pixel": blinking_pixel,
    "cosmic rays": cosmic_ray,
}


@pytest.mark.parametrize("photons", [0.5, 300])
@pytest.mark.parametrize("name", NOTHING)
def test_what_is_no_motion(name, photons):
    assert alarms(film(NOTHING[name], photons, count=150)) == []


def mouse(step_px, contrast, light=NOTHING["noise"]):
    def change(number, scene):
        if number >= 90:
            scene[np.hypot(COLUMNS - 20 - step_px * (number - 90), 2 * (ROWS - 60)) < 10] *= contrast
        return light(number, scene)

    return change


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (mouse(2, 0.1), {"photons": 4}),
        (mouse(15, 0.3), {"photons": 20, "layout": "BayerRG"}),
        (mouse(0.5, 0.9), {"photons": 500}),
        (mouse(3, 0.3, NOTHING["bands"]), {"photons": 20}),
        (mouse(40, 0.3), {"photons": 20, "rate_hz": 2}),
        (lambda number, scene: np.roll(scene, 3 * max(number - 89, 0), 1), {"photons": 20}),
    ],
)
def test_motion_is_seen_within_a_few_frames(change, options):
    assert 90 < alarms(film(change, count=110, **options))[0] <= 100


def test_a_higher_threshold_passes_faint_motion_over():
    assert alarms(film(mouse(0.5, 0.9), 500, 110), threshold=5) == []


def test_an_animal_that_stays_in_one_place_is_seen_while_it_moves_and_no_longer():
    def grooming(number, scene):
        scene[50:62, 60 : 80 + 8 * (number < 400 and number // 6 % 2)] *= 0.2 if number > 30 else 1
        return scene

    seen = alarms(film(grooming, 30, 650))
    assert len([number for number in seen if 300 < number < 400]) > 50
    assert seen[-1] < 600


@pytest.mark.parametrize("layout", ["Mono", "BayerRG"])
def test_focus_follows_the_lens_and_not_the_noise(layout):
    def power(blur_px, photons):
        frames = film(lambda _, scene: cv2.GaussianBlur(scene, (0, 0), blur_px), photons, 30, layout)
        return np.mean([edge_power(frame) for frame in frames])

    for blur_px in (0.5, 1.5):
        assert power(blur_px, 10) == pytest.approx(power(blur_px, 3000), rel=0.2)
    assert power(0.5, 10) > 1.5 * power(1.5, 10) > 3 * power(4, 10)


def test_the_aid_remembers_the_sharpest():
    aid, shares = FocusAid(), []
    for frame in film(lambda number, scene: cv2.GaussianBlur(scene, (0, 0), 0.5 + abs(number - 90) / 25), 10, 180):
        aid.update(frame)
        shares.append(aid.share)
    assert shares[90] > 0.95 > 0.6 > shares[-1]
