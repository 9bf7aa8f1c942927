"""How many floats a vector holds: as many as the processor's widest, unless the cache was prepared for fewer."""

import os

from .compiling.store import STORE

LANES_VARIABLE = "SHUTTERWISE_LANES"  # for the processes that compile for us
LANES = int(os.environ.get(LANES_VARIABLE) or STORE.lanes())
