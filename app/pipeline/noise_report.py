"""What a user is told of the noise that was found."""

_SIGNIFICANT_SPREAD = 1.3
_FROZEN_FRAMES = 4  # in a row, so that one odd frame raises no alarm


class NoiseReport:
    def __init__(self) -> None:
        self._count = self._frozen_frames = 0
        self._sum, self._lowest, self._highest = 0.0, float("inf"), 0.0
        self.warning: str | None = None

    def add(self, sigma: float, frozen_sigma: float) -> bool:
        """Count a frame, and say whether it is the one that brings the `warning`."""
        self._count, self._sum = self._count + 1, self._sum + sigma
        self._lowest, self._highest = min(self._lowest, sigma), max(self._highest, sigma)
        self._frozen_frames = self._frozen_frames + 1 if frozen_sigma else 0
        if self.warning or self._frozen_frames < _FROZEN_FRAMES:
            return False
        self.warning = (
            f"Almost nothing can be removed: there is grain of sigma {frozen_sigma:.3g}, but only {sigma:.2g} changes "
            "from frame to frame. It is fixed pattern, fine texture, or noise that a codec has frozen."
        )
        return True

    @property
    def summary(self) -> str:
        if not self._count:
            return ""
        varies = self._highest > _SIGNIFICANT_SPREAD * self._lowest
        spread = f" (from {self._lowest:.3g} to {self._highest:.3g})" if varies else ""
        return f"Noise: sigma {self._sum / self._count:.3g}{spread}."
