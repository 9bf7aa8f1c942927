"""Exposure and gain on real devices: proving that they respond, and knowing what each frame was taken with."""
