import threading
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core.workers import Workers, spans


@given(st.integers(0, 50), st.integers(1, 500), st.integers(1, 100))
def test_spans_cover_the_range_once(first, length, longest):
    parts = [range(*span) for span in spans(first, first + length, longest)]
    assert [number for part in parts for number in part] == list(range(first, first + length))
    assert all(0 < len(part) <= longest for part in parts)


@given(st.integers(1, 500), st.integers(4, 100), st.integers(1, 16))
def test_shares_cover_the_range_once_and_none_is_tiny(length, longest, threads):
    parts = [range(*span) for span in Workers(threads).share(2, 2 + length, longest)]
    assert [number for part in parts for number in part] == list(range(2, 2 + length))
    assert all(min(longest / 4, length) <= len(part) <= longest for part in parts)


def test_a_thread_that_waits_does_not_start_an_outer_task(leaves_nothing):
    """It would hold up whatever comes after the wait, for as long as that task takes."""
    workers, inner_done, order = Workers(2), threading.Event(), []

    def first():
        workers.run([lambda: order.append("inner")] * 2)
        order.append("after")
        inner_done.set()

    workers.run([first, inner_done.wait, lambda: order.append("outer")])
    workers.close()
    assert order == ["inner", "inner", "after", "outer"]


def test_a_long_task_that_gives_way_does_those_that_wait(leaves_nothing):
    workers, has_begun, was_helped, order = Workers(2), threading.Event(), threading.Event(), []

    def long():
        has_begun.set()
        are_waiting.wait()
        workers.give_way()
        order.append("the rest")
        was_helped.set()

    def first():
        has_begun.wait()
        workers.run([lambda: (are_waiting.set(), was_helped.wait()), partial(order.append, "waiting")])

    are_waiting = threading.Event()
    workers.run([first, long])
    workers.close()
    assert order == ["waiting", "the rest"]


@pytest.mark.parametrize("threads", [1, 3])
def test_nested_tasks_all_run_and_errors_reach_the_caller(threads, leaves_nothing):
    workers, done = Workers(threads), []
    workers.run(
        partial(workers.run, [partial(done.append, 10 * outer + inner) for inner in range(10)]) for outer in range(10)
    )
    assert sorted(done) == list(range(100))
    with pytest.raises(ZeroDivisionError):
        workers.run([lambda: None, lambda: 1 / 0])
    workers.close()
