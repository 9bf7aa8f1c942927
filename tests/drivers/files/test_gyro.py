import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shutterwise.core import InputError
from shutterwise.drivers.files.gyro import read_gyro_log


def read(folder, text):
    (folder / "gyro.csv").write_text(text, "utf-8")
    return read_gyro_log(folder / "gyro.csv")


@pytest.mark.parametrize(
    "text",
    [
        "time_s,yaw_rad_s,pitch_rad_s,roll_rad_s\n5,1,2,3\n5.01,0,0,0",
        "Roll;Pitch;Yaw;Time (ms)\n3,0;2,0;1,0;0\n0;0;0;10",
        "t\tyaw [°/s]\tpitch [°/s]\troll [°/s]\n0\t57.2958\t114.5916\t171.8873\n0.01\t0\t0\t0",
        '"Time (s)","Gyroscope x (rad/s)","Gyroscope y (rad/s)","Gyroscope z (rad/s)"\n0,2E0,1E0,3E0\n1E-2,0,0,0',
        "#timestamp [ns],a_x [m s^-2],a_y [m s^-2],a_z [m s^-2],w_x [rad s^-1],w_y [rad s^-1],w_z [rad s^-1]\n"
        "1403636579758555392,9,9,9,2,1,3\n1403636579768555392,9,9,9,0,0,0",
        "GYROFLOW IMU LOG\ntscale,0.001\ngscale,0.01\nt,gx,gy,gz,ax,ay,az\n0,200,100,300,9,9,9\n10,0,0,0,9,9,9",
        "time,yaw_deg,pitch_deg,roll_deg,gyro_x,gyro_y,gyro_z\n0,9,9,9,2,1,3\n0.01,9,9,9,0,0,0",
    ],
)
def test_logs_as_they_are_written(tmp_path, text):
    times_s, rates_rad_s = read(tmp_path, text)
    assert_allclose(times_s, [0, 0.01], atol=1e-6)
    assert_allclose(rates_rad_s, [[1, 2, 3], [0, 0, 0]], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,2,3\n1,1,2,3", "no header"),
        ("time,yaw_deg,pitch_deg,roll_deg\n0,1,2,3\n0.01,1,2,3", "no header"),
        ("time,yaw,pitch,roll\n0,1,2,3", "fewer than two"),
        ("time,yaw,pitch,roll\n0.1,1,2,3\n0,1,2,3", "line 3: the time goes backwards"),
        ("time,yaw,pitch,roll\n0,1,2,3\n0.1,1,,3", "line 3: pitch has no value"),
        ("time,yaw,pitch,roll\n0,1,2,3\n5,1,2,3", "time_ms"),
        ("time,yaw,pitch,roll\n0,90,2,3\n0.1,1,2,3", "degrees"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@given(st.lists(st.tuples(*[st.floats(-30, 30)] * 3), min_size=2, max_size=6), st.sampled_from(",;\t"))
def test_any_rates_read_back(tmp_path_factory, rates, delimiter):
    rows = [("time_ms", "yaw", "pitch", "roll"), *((index, *rate) for index, rate in enumerate(rates))]
    times_s, found = read(tmp_path_factory.getbasetemp(), "\n".join(delimiter.join(map(str, row)) for row in rows))
    assert_allclose(np.c_[1000 * times_s, found], rows[1:])
