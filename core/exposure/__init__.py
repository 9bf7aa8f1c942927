"""Exposure control: `meter.py` measures each frame, and `controller.py` decides on the next."""
