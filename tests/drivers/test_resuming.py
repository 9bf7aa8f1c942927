import time
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers import CameraError, Loss
from shutterwise.drivers.resuming import FrameQueue
from tests.footage import random_frames

(FRAME,) = random_frames("Mono8", 1)


def watched_queue(most_frames):
    """And a list of (index, reason), with None for a frame, in the order in which a reader learns of them."""
    seen = []
    queue = FrameQueue(most_frames, lambda loss: seen.extend((index, loss.reason) for index in loss.indices))

    def read():
        if frame := queue.get(0):
            seen.append((frame.index, None))
        return frame

    return queue, read, seen


@given(st.integers(1, 4), st.lists(st.sampled_from(["put", "put", "lose", "get"]), max_size=50))
def test_each_index_comes_out_once_in_order_with_its_true_reason(most_frames, steps):
    (queue, read, seen), fates, held = watched_queue(most_frames), [], []
    for step in steps:
        index = len(fates)
        if step == "put":
            queue.put(replace(FRAME, index=index))
            fates.append(None)
            held.append(index)
            if len(held) > most_frames:
                fates[held.pop(0)] = "computer"
        elif step == "lose":
            queue.lose(Loss(range(index, index + 1), "incomplete", 0))
            fates.append("incomplete")
        elif read():
            held.pop(0)
    while read():
        pass
    assert seen == list(enumerate(fates))


def test_an_absence_is_counted_while_it_lasts_and_numbers_go_on_after_it():
    queue, read, seen = watched_queue(3)
    left_ns = time.perf_counter_ns() - 500 * 10**9
    queue.put(replace(FRAME, index=7, timestamp_ns=123, host_time_ns=left_ns))
    queue.note_absence(period_us=100e6)
    assert (bool(read()), read()) == (True, None)
    assert seen == [(0, None), *((index, "camera") for index in range(1, 5))]
    queue.put(replace(FRAME, index=0, host_time_ns=left_ns + 700 * 10**9))
    assert read().timestamp_ns == 700 * 10**9
    assert seen[5:] == [(5, "camera"), (6, "camera"), (7, None)]


def test_a_failure_comes_after_the_last_frame():
    queue, read, _ = watched_queue(3)
    queue.put(FRAME)
    queue.fail(CameraError("gone"))
    assert read()
    with pytest.raises(CameraError, match="gone"):
        read()
