"""Denoising one file into another, here or on a cluster."""
