"""One step down a Gaussian pyramid. OpenCV's would wake its own thread pool, which then spins against ours."""

import numpy as np

from ..frame import Pixels
from ..vectors.jit import kernel


@kernel
def halve(picture: Pixels, half: Pixels, line: Pixels) -> None:
    """Every other pixel after a 1-4-6-4-1 filter, with edges repeated. `line` is 5 longer than a row."""
    height, width = picture.shape
    four, six, norm = np.float32(4), np.float32(6), np.float32(1 / 256)
    for y in range(half.shape[0]):
        a, b, c = picture[max(2 * y - 2, 0)], picture[max(2 * y - 1, 0)], picture[2 * y]
        d, e = picture[min(2 * y + 1, height - 1)], picture[min(2 * y + 2, height - 1)]
        inner, out = line[2:], half[y]
        for x in range(width):
            inner[x] = a[x] + e[x] + four * (b[x] + d[x]) + six * c[x]
        line[:2], line[width + 2 :] = line[2], line[width + 1]
        for x in range(np.uintp(len(out))):
            at = np.uintp(2) * x
            outer, near = line[at] + line[at + np.uintp(4)], line[at + np.uintp(1)] + line[at + np.uintp(3)]
            out[x] = norm * (outer + four * near + six * line[at + np.uintp(2)])
