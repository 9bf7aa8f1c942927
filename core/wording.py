"""Words that users read and write."""

YES_OR_NO = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def counted(count: int, thing: str = "frame") -> str:
    """A count with its noun, as in "1 frame" and "2 frames"."""
    return f"{count} {thing}{'' if count == 1 else 's'}"
