"""The denoisers. `denoiser.py` is the way in; docs/denoising.md explains the method."""
