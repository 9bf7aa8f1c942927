"""Where the panes go, so that their pictures are as large as they can be."""

from typing import NamedTuple

TITLE_PX, BAR_PX, GAP_PX = 20, 44, 4
_LEAST_SIDE_SHARE = 0.3  # of the width, for the two panes beside a large one
_WORTH_UNEQUAL = 1.15  # equal panes are easier to compare


class Place(NamedTuple):
    """Of a pane, whose title is above it."""

    left: int
    top: int
    width: int
    height: int

    def picture_px(self, aspect: float) -> float:
        return min(self.width, self.height * aspect) ** 2 / aspect


def arrange(count: int, width: int, height: int, aspect: float, title_px: int = TITLE_PX) -> list[Place]:
    """`aspect` is width over height. Of three panes, the second may be larger, and the last has a colour bar."""
    bar_px = BAR_PX * (count == 3)

    def place(left: float, top: float, across: float, down: float) -> Place:
        return Place(int(left), int(top) + title_px, max(int(across), 1), max(int(down) - title_px, 1))

    each_px, band_px = (width - bar_px + GAP_PX) // count, height // count
    row = [place(each_px * number, 0, each_px - GAP_PX, height) for number in range(count)]
    column = [place(0, band_px * number, width - bar_px, band_px) for number in range(count)]
    choices = [(1.0, row), (1.0, column)]
    if count == 3:
        large_px = min(aspect * (height - title_px), (1 - _LEAST_SIDE_SHARE) * width)
        small_px = width - large_px - GAP_PX - bar_px
        raw, weights = (place(0, top, small_px, height / 2) for top in (0, height / 2))
        choices.append((_WORTH_UNEQUAL, [raw, place(width - large_px, 0, large_px, height), weights]))
    return max(choices, key=lambda each: sum(place.picture_px(aspect) for place in each[1]) / each[0])[1]
