"""Frames as padded float planes, and back."""
