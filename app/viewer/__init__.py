"""The window. `display.py`, `session.py`, `review.py` and `rendering.py` need no Qt."""
