from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.app import Settings
from shutterwise.app.commands.parsing import parse
from shutterwise.app.ros.parameters import parameters_of, with_parameters
from shutterwise.app.ros.topics import Stamps
from shutterwise.core import Frame, InputError, PixelFormat
from shutterwise.drivers import CameraOptions, Simulator

NAMES = [each.name for each in parameters_of(Settings())]
SCALARS = st.booleans() | st.integers(-5, 5000) | st.floats() | st.text(max_size=8)


def test_settings_come_back_from_their_parameters():
    given = {"region": [0, 0, 64, 64], "camera": ["sim", "sim"], "white_balance": [1.5, 2.125], "param": "learned=off"}
    settings = with_parameters(Settings(low_delay=True), given | {"size": "320x240", "trigger": False})
    assert (settings.exposure.metering, settings.look.white_balance) == ("region", (1.5, 2.125))
    assert (settings.options.trigger, settings.low_delay) == ("off", True)
    assert with_parameters(Settings(), {each.name: each.value for each in parameters_of(settings)}) == settings
    assert with_parameters(settings, {"region": ""}).exposure == Settings().exposure


@pytest.mark.parametrize("given", [{"look_ahead": 3}, {"method": "best"}])
def test_what_cannot_go_with_a_low_delay_turns_it_off(given):
    assert not with_parameters(Settings(low_delay=True), given).low_delay


@given(st.sampled_from(NAMES), st.none() | SCALARS | st.lists(SCALARS, max_size=4))
def test_any_value_is_taken_or_refused_with_a_reason(name, value):
    try:
        settings = with_parameters(Settings(), {name: value})
    except InputError:
        return
    assert with_parameters(settings, {each.name: each.value for each in parameters_of(settings)}) == settings


def test_ros_arguments_end_at_two_dashes():
    arguments = parse(
        [
            "--verbose",
            "ros",
            "--frames",
            "3",
            "--ros-args",
            "-p",
            "a:=1",
            "--",
            "--name",
            "x",
            "--ros-args",
            "-r",
            "b:=c",
        ]
    )
    assert " ".join(arguments.ros_args) == "--ros-args -p a:=1 -- --ros-args -r b:=c"
    assert (arguments.frames, arguments.name, arguments.verbose) == (3, ["x"], True)


def test_only_frames_that_are_sure_of_their_pulse_share_a_stamp():
    left = Simulator(options := CameraOptions(size=(32, 32)))
    right, stamps = Simulator(options, beside=left), Stamps()
    frame = Frame(np.zeros((2, 2), np.uint8), PixelFormat("Mono", 8), index=7, utc_ns=100, is_synchronised=True)
    assert [stamps.of(frame, left), stamps.of(replace(frame, utc_ns=130), right)] == [100, 100]
    assert stamps.of(replace(frame, utc_ns=130, is_synchronised=False), right) == 130
