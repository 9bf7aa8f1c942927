"""Calibrating a camera: its noise, its dark frame and its colours."""
