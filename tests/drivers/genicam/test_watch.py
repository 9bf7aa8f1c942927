"""Silence and damage on a camera's link, by a clock that the test moves."""

import pytest

from shutterwise.drivers import CameraError
from shutterwise.drivers.genicam.link import Watch


class Link:
    def __init__(self, answers=True):
        self.now_s, self.told, self.answers = 0.0, [], answers
        self.watch = Watch(True, lambda: self.answers, self.told.append, lambda: self.now_s)

    def silence(self, seconds, period_s=0.03):
        self.now_s += seconds
        self.watch.note_silence(period_s)

    def frames(self, *are_whole, period_s=0.03):
        for is_whole in are_whole:
            self.now_s += period_s
            self.watch.note_frame(is_whole)


def test_silence_is_told_after_a_second_and_the_camera_lost_after_three():
    (link := Link()).silence(1.0)
    assert link.told == []
    link.silence(0.1)
    link.silence(1.9)
    assert [text[:15] for text in link.told] == ["Nothing arrives"]
    with pytest.raises(CameraError, match="firewall"):
        link.silence(0.1)


def test_a_slow_camera_is_not_silent():
    (link := Link()).silence(120, period_s=60)
    assert link.told == []


def test_one_that_waits_for_a_trigger_is_lost_only_when_it_stops_answering():
    (link := Link()).watch.waits_for_a_signal = True
    link.silence(86_400)
    link.answers = False
    link.silence(2)
    with pytest.raises(CameraError, match="does not answer"):
        link.silence(2)
    assert link.told == []


def test_damage_is_told_once_when_it_is_frequent_and_again_when_it_is_over():
    (link := Link()).frames(*[False, True] * 5, period_s=2)
    assert link.told == []
    link.frames(*[False] * 9, *[True] * 160)
    assert len(link.told) == 1
    link.frames(*[True] * 10)
    assert [text[:19] for text in link.told] == ["Frames arrive incom", "Frames arrive whole"]
