"""The errors that Shutterwise raises on purpose. Their text is one line, meant for the user."""


class ShutterwiseError(Exception):
    """Something the user can put right: the message names the cause."""


class InputError(ShutterwiseError, ValueError):
    """A frame, file or setting that cannot be used."""
