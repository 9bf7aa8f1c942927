"""A camera's own black level, balance and matrix."""

import pytest

from shutterwise.core import SensorColour
from tests.footage import wait_until
from tests.rigs.producer import CRASH

pytestmark = pytest.mark.usefixtures("leaves_nothing")
MATRIX = (1.5, -0.25, -0.25, -0.5, 1.75, -0.25, 0.125, -0.625, 1.5)
FACTORY = {f"MATRIX_{entry}": value for entry, value in enumerate(MATRIX)} | {"LIGHT": 0.02}


def test_the_matrix_is_read_before_it_is_turned_off_and_the_camera_is_left_as_it_was(make_rig):
    rig = make_rig("linear-gain", MATRIX_SELECTOR=5, BALANCE_SELECTOR=1, **FACTORY)
    before = rig.settings()
    with rig.open(pixel_format="RGB8") as camera:
        colour = camera.read().colour
        assert (colour.black_level, *colour.balance, *colour.matrix) == pytest.approx((4, 1, 1, *MATRIX))
        camera.set_feature("BlackLevel", "9")
        camera.set_feature("ColorTransformationEnable", "true")  # so it must not be applied twice
        wait_until(lambda: camera.read().colour == SensorColour(black_level=9, balance=(1, 1)), 10)
    assert rig.settings() == before


def test_what_a_preset_takes_with_it_is_ours_to_apply_also_after_a_crash(make_rig):
    rig = make_rig(PRESET_HOLDS_COLOUR=1, **FACTORY)
    with rig.open(pixel_format="BayerRG8") as camera:
        colour = camera.read().colour
        assert (rig["BLUE"], colour.black_level) == (1, None)  # its black level has no unit
        assert (*colour.balance, *colour.matrix) == pytest.approx((1.2, 2.4, *MATRIX))
        rig["WHILE_STREAMING"] = CRASH
        wait_until(lambda: camera.faults["disconnections"])
        rig["WHILE_STREAMING"] = 0
        wait_until(lambda: any("is back" in notice for notice in camera.take_notices()))
        gap = wait_until(lambda: camera.read() and camera.take_losses())[-1].indices
        assert wait_until(lambda: (frame := camera.read()) and frame.index > gap[-1] and frame).colour == colour


def test_gains_that_its_automatic_mode_has_left_are_not_believed(make_rig):
    with make_rig("point-grey", BALANCE_AUTO=1, LIGHT=0.02).open(pixel_format="BayerRG8") as camera:
        assert camera.read().colour == SensorColour(black_level=4 * 2.55)
