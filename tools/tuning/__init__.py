"""Fits the constants of `core/methods/live/tuning.py`."""
