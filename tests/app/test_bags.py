"""Bags that `rosbags` writes and reads, and that we read and write with `mcap` and SQLite."""

import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from shutterwise.core import InputError
from shutterwise.drivers import Recording, open_footage
from shutterwise.drivers.bags.storage import Message
from shutterwise.drivers.ros.images import Image
from shutterwise.drivers.ros.messages import COMPRESSED, IMAGE
from tests.app.commands import run

STORE, ZERO_NS, PERIOD_NS = get_typestore(Stores.ROS2_HUMBLE), 1_700_000_000_123_456_789, 33_333_333
SCENE = np.dstack([np.tile(np.linspace(low, low + 60, 64), (48, 1)) for low in (40, 90, 150)])


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def header(index):
    stamp = STORE.types["builtin_interfaces/msg/Time"](*divmod(ZERO_NS + index * PERIOD_NS, 10**9))
    return STORE.types["std_msgs/msg/Header"](stamp, "optical")


def image(index, samples, encoding, padding=0):
    rows = np.ascontiguousarray(samples).view(np.uint8).reshape(len(samples), -1)
    rows = np.pad(rows, [(0, 0), (0, padding)], constant_values=7)
    facts = encoding, int(samples.dtype.byteorder == ">"), rows.shape[1]
    return STORE.types[IMAGE](header(index), *samples.shape[:2], *facts, rows.ravel())


def samples_of(message):
    if message.__msgtype__ == COMPRESSED:
        return cv2.imdecode(message.data, cv2.IMREAD_UNCHANGED).astype(float)
    dtype = np.dtype(f"{'<>'[message.is_bigendian]}u{1 + ('16' in message.encoding)}")
    channels = {"bgr8": 3, "rgba8": 4}.get(message.encoding, 1)
    rows = message.data.reshape(message.height, -1)[:, : message.width * channels * dtype.itemsize]
    return (
        np.ascontiguousarray(rows).view(dtype).reshape(message.height, message.width, channels).squeeze().astype(float)
    )


def topics_at(index, sigma):
    noisy = np.random.default_rng(index).normal(SCENE, sigma).clip(0, 255).round().astype(np.uint8)
    mosaic = np.choose(np.tile([[1, 0], [2, 1]], (24, 32)), noisy.transpose(2, 0, 1))
    return {
        "/bgr": image(index, noisy[..., ::-1], "bgr8", padding=5),
        "/rgba": image(index, np.dstack([noisy, np.full((48, 64), index, np.uint8)]), "rgba8"),
        "/big": image(index, (noisy[..., 0].astype(int) * 200).astype(">u2"), "mono16", padding=2),
        "/bayer": image(index, mosaic, "bayer_grbg8"),
        "/png": STORE.types[COMPRESSED](header(index), "rgb8; png compressed bgr8", cv2.imencode(".png", noisy)[1]),
        "/jpeg": STORE.types[COMPRESSED](header(index), "jpeg", cv2.imencode(".jpg", noisy[..., 0])[1]),
        "/depth": image(index, noisy[..., 0].astype(np.uint16), "16UC1"),
        "/words": STORE.types["std_msgs/msg/String"](f"number {index}"),
    }


def write(folder, count=10, storage=StoragePlugin.MCAP, at=lambda index: topics_at(index, 10)):
    with Writer(folder, version=8, storage_plugin=storage) as writer:
        connections = {
            name: writer.add_connection(name, one.__msgtype__, typestore=STORE) for name, one in at(0).items()
        }
        for index in range(count):
            for place, (name, one) in enumerate(at(index).items()):
                writer.write(
                    connections[name], ZERO_NS + index * PERIOD_NS + place, STORE.serialize_cdr(one, one.__msgtype__)
                )
    return next(file for file in Path(folder).iterdir() if file.suffix != ".yaml")


def read(path):
    with AnyReader([Path(path)], default_typestore=STORE) as reader:
        return [
            (connection.topic, time_ns, bytes(data), reader.deserialize(data, connection.msgtype))
            for connection, time_ns, data in reader.messages()
        ]


@pytest.mark.parametrize(
    ("storage", "source", "out"),
    [
        (StoragePlugin.MCAP, "in/in.mcap", "out.mcap"),
        (StoragePlugin.MCAP, "in", "out"),
        (StoragePlugin.SQLITE3, "in", "out"),
    ],
)
def test_images_are_denoised_in_their_own_form_and_all_else_is_copied(storage, source, out, capsys):
    write("in", storage=storage)
    assert run(f"denoise {source} {out}") == 0
    assert "/depth is copied as it is, since it holds depth" in capsys.readouterr().err
    for number, (before, after) in enumerate(zip(read("in"), read(out), strict=True)):
        topic, old, new = before[0], before[3], after[3]
        assert before[:2] == after[:2]
        if topic in ("/depth", "/words"):
            assert before[2] == after[2]
            continue
        assert repr({**vars(old), "data": 0}) == repr({**vars(new), "data": 0})
        truth = samples_of(topics_at(number // 8, 0)[topic])
        assert np.sqrt(np.mean((samples_of(new) - truth) ** 2)) < np.std(samples_of(old) - truth) / 2.5
        assert topic != "/bgr" or (new.data.reshape(48, -1)[:, -5:] == 7).all()
        assert topic != "/rgba" or (samples_of(new)[..., 3] == number // 8).all()


def test_an_option_picks_the_topics_and_bad_input_is_refused(capsys):
    write("in")
    write("old", storage=StoragePlugin.SQLITE3)
    write("words", at=lambda index: {"/words": topics_at(index, 0)["/words"]})
    Path("text.mcap").write_text("no bag at all")
    assert run("denoise in out.mcap --topic bayer") == 0
    assert {old[0] for old, new in zip(read("in"), read("out.mcap"), strict=True) if old[2] != new[2]} == {"/bayer"}
    for line, words in (
        ("in out.mcap", "already exists"),
        ("in/in.mcap in/in.mcap --overwrite", "would overwrite the input"),
        ("in new.mcap --topic /depth", "it holds depth"),
        ("in new.mcap --topic /none", "/bgr, /rgba"),
        ("in new.mcap --frames 3", "keeps all its frames"),
        ("old new.mcap", "name a folder"),
        ("words new.mcap", "no image topic"),
        ("text.mcap new.mcap", "is no MCAP file"),
    ):
        assert run(f"denoise {line}") == 1
        assert words in capsys.readouterr().err
    assert not Path("new.mcap").exists()


def large(index):
    return {"/big": image(index, np.random.default_rng(index).integers(90, 110, (240, 320), np.uint8), "mono8")}


def test_a_bag_that_was_cut_short_gives_what_it_has(capsys):
    file = write("in", 40, at=large)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    Path("in/metadata.yaml").unlink()
    assert run(f"denoise {file} out.mcap") == 0
    assert "cut short" in capsys.readouterr().err
    assert 10 < len(read("out.mcap")) < 31


@pytest.mark.slow
def test_memory_is_flat_in_the_length():
    peaks = []
    for count in (20, 40, 160):
        write(f"in{count}", count, at=large)
        tracemalloc.start()
        assert run(f"denoise in{count} out{count}.mcap") == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 40 * 240 * 320


def test_a_change_of_size_and_a_damaged_image_lose_nothing(capsys):
    def at(index):
        one = image(
            index, np.random.default_rng(index).integers(90, 110, (32, 32 + 16 * (index > 5)), np.uint8), "mono8"
        )
        one.height += index == 3
        return {"/camera": one}

    write("in", at=at)
    assert run("denoise in out.mcap") == 0
    assert "does not fit its size" in capsys.readouterr().err
    assert [old[2] == new[2] for old, new in zip(read("in"), read("out.mcap"), strict=True)] == [
        n == 3 for n in range(10)
    ]


def test_topics_open_as_footage():
    write("in")
    series = {each.facts.position_name: each for each in open_footage("in").series}
    assert list(series) == ["/bgr", "/rgba", "/big", "/bayer", "/png", "/jpeg"]
    frame = next(series["/bayer"].frames(4))
    assert (frame.pixel_format.name, frame.timestamp_ns, series["/bayer"].frame_count) == (
        "BayerGR8",
        4 * PERIOD_NS,
        10,
    )
    assert series["/bgr"].first_frame().pixels.mean(axis=(0, 1)) == pytest.approx(SCENE.mean(axis=(0, 1)), abs=1)
    assert run("denoise in clean.mkv --topic /bgr") == 0
    assert (open_footage("clean.mkv").count_frames(), open_footage("clean.mkv").frame_rate_hz) == (
        10,
        pytest.approx(30, rel=0.02),
    )


def test_a_recording_is_exported_with_one_stamp_for_each_frame():
    assert run("record take --camera sim --size 96x64 --pixel-format BayerGB12 --frames 6") == 0
    assert run("denoise take take.mcap") == 0
    messages, frames = read("take.mcap"), list(Recording("take"))
    assert [each[:2] for each in messages] == [
        (topic, frame.utc_ns) for frame in frames for topic in ("/camera/image_raw", "/camera/image_denoised")
    ]
    raw, clean = messages[0][3], messages[1][3]
    assert (raw.encoding, clean.encoding, raw.header) == ("bayer_gbrg16", "rgb16", clean.header)
    assert (samples_of(raw) == 16 * frames[0].pixels).all()


@pytest.mark.parametrize("encoding", ["yuv422", "yuv422_yuy2"])
def test_yuv_comes_back_as_it_went(encoding):
    samples = np.full((4, 6, 2), (120, 140), np.uint8)
    data = bytes(STORE.serialize_cdr(image(0, samples, encoding), IMAGE))
    read_in = Image(Message("/yuv", IMAGE, "cdr", 0, data))
    assert (
        np.abs(
            STORE.deserialize_cdr(read_in.with_pixels(read_in.pixels), IMAGE).data - samples.ravel().astype(int)
        ).max()
        <= 1
    )


@given(
    st.sampled_from(["/bgr", "/big", "/png"]),
    st.integers(0, 80),
    st.binary(min_size=1, max_size=4),
    st.integers(1, 10**4),
)
def test_any_bytes_are_an_image_or_are_refused(topic, place, damage, length):
    one = topics_at(0, 0)[topic]
    data = bytes(STORE.serialize_cdr(one, one.__msgtype__))
    try:
        found = Image(
            Message(
                topic, one.__msgtype__, "cdr", 0, (data[:place] + damage + data[place + len(damage) :])[: 2 * length]
            )
        )
    except InputError:
        return
    assert len(found.with_pixels(found.pixels)) > 40
