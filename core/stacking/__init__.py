"""A fast sensor's frames, aligned and averaged into fewer and cleaner ones, which the denoiser then takes."""
