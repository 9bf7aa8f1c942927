"""Gets the kernels of a `Need` ready: at once from the cache, or in the background while a camera runs."""

import logging
from collections.abc import Iterable
from typing import Any

from .kernel import POOL, Kernel, first_calls_go_to
from .pool import Need

_logger = logging.getLogger(__name__)
_ready: set[Need] = set()
_begun: set[Need] = set()


class _NotCompiledError(Exception):
    pass


def _refuse_missing(kernel: Kernel, signature: tuple[Any, ...]) -> None:
    if not kernel.is_compiled(signature):
        raise _NotCompiledError


def load(need: Need) -> bool:
    """Whether all that it takes was in the cache."""
    try:
        if need not in _ready:
            with first_calls_go_to(_refuse_missing):
                need.run()
    except _NotCompiledError:
        return False
    except Exception:  # the work itself will meet the same fault, where it can be told of
        _logger.debug("A warm-up has failed", exc_info=True)
    _ready.add(need)
    return True


def is_ready(need: Need) -> bool:
    """If it is not, compiling it has begun. A need that the pool could not meet is left to its first use."""
    if need in _begun:
        if not POOL.is_done(need):
            return False
        load(need)
        _ready.add(need)
    elif not load(need):
        POOL.begin([need])
        _begun.add(need)
    return need in _ready


def make_ready(needs: Iterable[Need]) -> None:
    missing = [need for need in needs if not load(need)]
    POOL.compile(missing)
    for need in missing:
        need.run()
