"""Programs for those who change the code. They are no part of the wheel: run them in a clone, with `python -m`."""
