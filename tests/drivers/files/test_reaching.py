"""Every way to reach a video's frame gives the same one."""

import subprocess

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers import open_footage
from shutterwise.drivers.files import decoding
from shutterwise.drivers.files.excerpt import Cut, Excerpt
from tests.drivers.files.making import encode
from tests.footage import pan, to_uint8
from tests.systems import program

PICTURES = to_uint8(pan(30, (32, 32), colour=False))
KINDS = {
    "mjpeg": ("mkv", "yuvj420p"),
    "ffv1": ("mkv", "gray"),
    "libx264": ("mp4", "yuv420p"),
    "mpeg4": ("avi", "yuv420p"),
}


def write(path, codec, damaged=(), repeated=()):
    """Packets that are `damaged` are zeros, and those that are `repeated` have the time of the one before."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, {"g": "1", "level": "3"} if codec == "ffv1" else {"g": "8"})
        stream.width, stream.height, stream.pix_fmt = 32, 32, KINDS[codec][1]
        frames = [*(av.VideoFrame.from_ndarray(pixels, "gray") for pixels in PICTURES), None]
        time = 0
        for number, packet in enumerate([packet for frame in frames for packet in stream.encode(frame)]):
            if number in damaged:
                kept = bytes(packet)[: packet.size // 2 * (codec == "ffv1" and number % 2)]
                nonsense = b"\0\0\0\1\x41".ljust(packet.size, b"\x01")  # FFmpeg would store H.264's zeros as nothing
                packet.update(nonsense if codec == "libx264" else kept.ljust(packet.size, b"\0"))
            if repeated:
                packet.pts = packet.dts = time = time if number in repeated else number
            container.mux(packet)
    return path


def check_every_way(path):
    def in_short(frames):
        return [(frame.index, frame.timestamp_ns, frame.pixels.tobytes()) for frame in frames]

    read_on, footage = in_short(open_footage(path)), open_footage(path)
    assert footage.count_frames() == len(read_on)
    for start in range(1, len(read_on)):
        assert in_short(Excerpt(footage, Cut(start, min(start + 2, len(read_on))))) == read_on[start : start + 2]
    return len(read_on), footage.warnings


@given(
    st.sampled_from(list(KINDS)),
    st.sets(st.integers(1, 29), max_size=3),
    st.sets(st.integers(1, 29), max_size=6),
    st.booleans(),
)
def test_with_frames_that_will_not_decode_and_with_equal_times(tmp_path_factory, codec, damaged, repeated, is_long):
    path = tmp_path_factory.mktemp("clip") / f"clip.{KINDS[codec][0]}"
    write(path, codec, damaged, repeated if path.suffix == ".mkv" else ())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "PROBED_PIXELS", 32 * 32 * (3 if is_long else 100))
        count, warnings = check_every_way(path)
    assert count == 30 if not damaged else count > 8 or min(damaged) < 9
    assert bool(warnings) == bool(damaged)


def test_a_short_video_leaves_such_a_frame_out_and_a_long_one_has_a_stand_in(tmp_path, monkeypatch):
    path = write(tmp_path / "clip.mkv", "mjpeg", damaged=[20])
    assert [frame.timestamp_ns // 40_000_000 for frame in open_footage(path)] == [*range(20), *range(21, 30)]
    monkeypatch.setattr(decoding, "PROBED_PIXELS", 32 * 32 * 10)
    frames = list(footage := open_footage(path))
    assert (len(frames), "stands in" in footage.warnings[-1]) == (30, True)
    np.testing.assert_array_equal(frames[20].pixels, frames[19].pixels)


@pytest.mark.parametrize(
    "options", ["-c:v libx264 -g 5 a.ts", "-c:v mpeg2video -bf 2 -g 6 a.ts", "-c:v libx264 a.h264"]
)
def test_videos_that_were_joined_end_to_end_and_whose_times_start_again(tmp_path, options):
    part = encode(tmp_path / options.split()[-1], *options.split()[:-1])
    part.write_bytes(2 * part.read_bytes())
    assert check_every_way(part)[0] == 24


def test_a_video_that_was_cut_between_key_frames(tmp_path):
    whole = write(tmp_path / "whole.mp4", "libx264")
    for name, options in (
        ("edited.mp4", ["-ss", "0.2", "-i", whole]),
        ("bare.mkv", ["-i", whole, "-ss", "0.2", "-copyinkf"]),
    ):
        subprocess.run([program("ffmpeg"), "-v", "error", *options, "-c", "copy", tmp_path / name], check=True)
        assert 20 <= check_every_way(tmp_path / name)[0] <= 25
