"""Footage on disk: recordings, videos, TIFF stacks and folders of images."""
