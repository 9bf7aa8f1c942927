"""When a long run has failed."""

from collections.abc import Sequence

from shutterwise.core import ShutterwiseError

_SETTLING_SHARE = 0.2  # of the run, in which buffers are still being touched for the first time
_ALLOWED_GROWTH_MB = 16


def judge(memory_mb: Sequence[float], lost_frames: int = 0, skipped_frames: int = 0) -> None:
    """Raise an error that names each fault. `memory_mb` was sampled at even intervals."""
    settled = memory_mb[int(_SETTLING_SHARE * len(memory_mb)) :]
    # The lowest of a few samples leaves out queues that happen to be full.
    third = max(len(settled) // 3, 1)
    growth_mb = min(settled[-third:]) - min(settled[:third])
    faults = [
        f"{count} frames were {what}" for count, what in ((lost_frames, "lost"), (skipped_frames, "skipped")) if count
    ]
    if growth_mb > _ALLOWED_GROWTH_MB:
        faults.append(f"memory grew by {growth_mb:.0f} MB")
    if faults:
        raise ShutterwiseError(f"the run failed: {', and '.join(faults)}")
