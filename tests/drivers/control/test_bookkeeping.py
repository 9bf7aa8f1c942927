from collections import Counter
from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers.control.clock import FrameClock, Stamp
from shutterwise.drivers.control.history import History

steps = st.lists(st.integers(1, 40), min_size=1, max_size=30)


@given(steps, st.sampled_from([(2**16 - 1, 1), (2**32, 0)]), st.integers(1, 300))
def test_numbers_count_through_gaps_and_wraps(steps, wrap, before_the_end):
    clock, numbers, (period, first_id) = FrameClock(Counter()), [0, *accumulate(steps)], wrap
    assert [
        clock.place(Stamp((period - before_the_end + number) % period + first_id, None, number))[0]
        for number in numbers
    ] == numbers


@given(
    st.lists(st.tuples(st.none() | st.integers(0, 2**64), st.none() | st.integers(0, 2**63)), min_size=2, max_size=30)
)
def test_numbers_and_times_rise_whatever_the_camera_says(frames):
    clock = FrameClock(Counter())
    numbers, times_ns, _ = zip(
        *(clock.place(Stamp(*frame, index / 30, True)) for index, frame in enumerate(frames)), strict=True
    )
    assert list(numbers) == sorted(set(numbers))
    assert list(times_ns) == sorted(set(times_ns))


def test_a_frame_that_waited_is_dated_by_the_cameras_clock():
    clock = FrameClock(Counter())
    clock.place(Stamp(1, 10**9, 5.0))
    assert abs(clock.place(Stamp(2, 11 * 10**8, 5.9))[2] - 5.1) < 1e-3


@given(st.integers(0, 3), st.sets(st.integers(0, 30)), st.sets(st.integers(1, 39)))
def test_the_history_knows_each_frames_value_also_when_frames_are_lost(delay, written_after, lost):
    history = History(-1, delay)
    for number in range(40):
        expected = max((write for write in written_after if write + 1 + delay <= number), default=-1)
        if number not in lost:
            assert history.value_for(number, arrival_s=number, period_s=1) == expected
        if number in written_after:
            history.note_write(number, time_s=number + 0.3)
