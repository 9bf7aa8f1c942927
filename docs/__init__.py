"""The manual, which the viewer's Help menu shows."""
