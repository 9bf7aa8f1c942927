"""The governor, on loads that are only computed."""

from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from shutterwise.app.pipeline.governor import Governor


def govern(loads):
    """Each cut takes 88% of the time of the one before. Returns cuts and backlogs."""
    governor, backlog, rows = Governor(8), 0.0, []
    for load in loads:
        busy = load * 0.88**governor.cut
        backlog = min(max(backlog + busy - 1, 0), 30)
        rows.append((governor.update(busy, 1, int(backlog)), backlog))
    return zip(*rows, strict=True)


def test_it_steps_down_under_load_and_up_again():
    cuts, backlogs = govern([0.6] * 50 + [1.9] * 200 + [0.6] * 300)
    assert (cuts[49], cuts[-1]) == (0, 0)
    assert cuts[249] in (5, 6)
    assert max(backlogs) < 8


@given(st.floats(0.05, 1.5))
def test_for_low_delay_it_keeps_room_without_ever_seeing_a_backlog(load):
    governor = Governor(8, low_delay=True)
    busy = [load * 0.88 ** governor.update(load * 0.88**governor.cut, 1, 0) for _ in range(600)][100:]
    assert max(busy) < 0.7
    assert min(busy) > min(0.4, 0.99 * load)


@given(st.floats(0.05, 2.6))
def test_any_steady_load_that_can_be_met_settles_without_a_backlog(load):
    cuts, backlogs = govern([load] * 4000)
    assert max(backlogs[2000:]) < 5
    assert max(cuts[2000:]) - min(cuts[2000:]) <= 1
    assert sum(a != b for a, b in pairwise(cuts[2000:])) <= 2000 / 15
    assert load > 0.99 or max(cuts) == 0
    assert cuts[-1] == 0 or load * 0.88 ** min(cuts[2000:]) > 0.89  # no time is left unused


def test_time_that_is_left_over_never_turns_the_network_on():
    cuts, _ = govern([0.05] * 2000)
    assert set(cuts) == {0}


def test_a_hiccup_costs_no_effort_if_there_is_time_to_catch_up():
    cuts, backlogs = govern([0.7] * 3 + [9] + [0.7] * 60)
    assert (max(cuts), backlogs[-1]) == (0, 0)


def test_only_a_load_that_the_lowest_effort_cannot_meet_is_overload():
    governor = Governor(2)
    for busy_s, overloaded in ((0.9, False), (3, True), (0.9, False)):
        for _ in range(60):
            governor.update(busy_s, 1, 3)
        assert governor.is_overloaded == overloaded
