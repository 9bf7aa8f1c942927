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
