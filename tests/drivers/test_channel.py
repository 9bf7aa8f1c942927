"""The bounded queue, the budget that all share, and the finder of gaps."""

import threading
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from shutterwise.drivers import Loss, budget
from shutterwise.drivers.budget import Share
from shutterwise.drivers.camera import GapFinder
from shutterwise.drivers.channel import Channel
from tests.footage import random_frames
from tests.takes import with_room_for


@given(
    st.integers(1, 5), st.lists(st.tuples(st.sampled_from(["put", "offer", "get"]), st.integers(0, 12)), max_size=60)
)
def test_every_item_comes_out_in_order_or_is_counted_and_notes_always_do(most_frames, steps):
    with with_room_for(10, Share.CAPTURE):
        channel, model, dropped = Channel(Share.CAPTURE, most_frames), [], 0

        def fits(size):
            sizes = [its for _, its in model if its]
            return not sizes or (len(sizes) < most_frames and sum(sizes) + size <= 10)

        for item, (step, size) in enumerate(steps):
            if step == "get":
                assert channel.get(0) == (model.pop(0)[0] if model else None)
            elif step == "put":
                channel.put(item, size)
                while size and not fits(size):
                    model.remove(next(each for each in model if each[1]))
                    dropped += 1
                model.append((item, size))
            else:
                assert channel.offer(item, size) == fits(size)
                model += [(item, size)] * fits(size)
            assert (channel.held_bytes, channel.dropped) == (sum(size for _, size in model), dropped)
        channel.close()
        assert list(iter(channel.get, None)) == [item for item, _ in model]


def test_a_patient_writer_drops_nothing():
    channel = Channel(Share.DENOISER, 2)
    writer = threading.Thread(target=lambda: ([channel.wait_and_put(item, 1) for item in range(500)], channel.close()))
    writer.start()
    assert list(iter(channel.get, None)) == list(range(500))
    writer.join()


def test_channels_share_one_budget_and_none_starves_another():
    with with_room_for(100, Share.CAPTURE):
        first, second = Channel(Share.CAPTURE), Channel(Share.CAPTURE)
        for item in range(50):
            first.put(item, 10)
        assert first.held_bytes == 100
        for item in range(50):
            second.put(item, 10)
            first.put(item, 10)
        assert (first.held_bytes, second.held_bytes) == (50, 50)
        second.drop()
        first.close()
        assert first.limit_bytes >= 100
        first.drop()
    assert round(sum(share.size_bytes for share in Share)) == round(budget.BUDGET_BYTES)


@given(st.integers(0, 99), st.lists(st.sampled_from(["frame", "loss", "gap"]), max_size=40))
def test_each_index_that_nobody_speaks_for_is_found_once_and_at_its_time(first, fates):
    finder, (frame,), found = GapFinder(), random_frames("Mono8", 1), []
    fates = ["frame", *fates, "loss"]
    for index, fate in enumerate(fates, first):
        item = replace(frame, index=index, timestamp_ns=1000 * index)
        if fate != "gap" and (gap := finder.gap_before(item if fate == "frame" else Loss.of(item, "incomplete"))):
            found += [(each, gap.reason, gap.time_ns(each)) for each in gap.indices]
    assert found == [(index, "camera", 1000 * index) for index, fate in enumerate(fates, first) if fate == "gap"]
    assert finder.indices == range(first, first + len(fates))
