"""The program that fits the constants of `live`."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from shutterwise.core.methods.live import tuning
from tests.footage import pan
from tools.quality.cases import make_case
from tools.tuning.constants import constants_in, rewritten, use
from tools.tuning.fitting import crop_of, fit, score_db

SOURCE = Path(tuning.__file__).read_text()


@pytest.fixture(autouse=True)
def restores_the_constants():
    yield
    use(SOURCE)


def tables():
    arrays = (value for value in vars(tuning).values() if isinstance(value, np.ndarray) and value.dtype.names)
    return np.concatenate([table.view(np.float32) for table in arrays])


def test_every_number_of_the_tables_is_reached_under_a_name_of_its_own():
    constants, before = constants_in(SOURCE), tables()
    assert len({each.name for each in constants}) == len(constants)
    use(rewritten(SOURCE, constants, [each.value for each in constants]))
    np.testing.assert_array_equal(tables(), before)
    use(rewritten(SOURCE, constants, [0.9 * each.value for each in constants]))
    assert set(before[tables() == before]) == {0, 5, 8}  # terms that are off, and `first_aliased_band`


def test_constants_that_were_put_wrong_are_brought_back():
    crops = [
        crop_of(make_case(pan(6, (64, 64), colour=False).astype(np.uint8), {"sigma": 20}), np.random.default_rng(0))
    ]
    pattern = r"^FILTER\.(wiener_noise|pilot_threshold)\.[15]"
    right = constants_in(SOURCE, pattern)
    wrong = rewritten(SOURCE, right, [each.value / 4 for each in right])
    steps = list(islice(fit(wrong, constants_in(wrong, pattern), crops), 5))
    right_db, wrong_db = score_db(SOURCE, crops), score_db(wrong, crops)
    assert wrong_db < right_db - 0.3
    assert steps[-1].score_db == score_db(steps[-1].source, crops) > right_db - 0.05
