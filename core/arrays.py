"""What an array holds. To a type checker they are all the same; the names are for the reader."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Pixels: TypeAlias = NDArray[Any]  # a frame's samples, in its own type and units
Planes: TypeAlias = NDArray[Any]  # float32 [plane, y, x], with margins and in working units
Grey: TypeAlias = NDArray[Any]  # float32 [y, x]: one plane, or one level of a pyramid
BlockMap: TypeAlias = NDArray[Any]  # something of each 8x8 block: [..., row, column], or [..., row, column, band]
MotionField: TypeAlias = NDArray[Any]  # [row, column, (x, y)]
Affine: TypeAlias = NDArray[Any]  # float64 3x3, from a point (x, y, 1) of one picture to its place in another
Floats: TypeAlias = NDArray[Any]  # any other numbers
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Scratch: TypeAlias = NDArray[Any]  # memory for a kernel to work in, since it cannot allocate

GOLDEN = 0.6180339887  # its multiples, modulo 1, spread evenly over an array however many are taken
