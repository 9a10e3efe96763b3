"""The one error that spstay raises on purpose."""


class InputError(ValueError):
    """A mistake in the call or the input. The message names the cause and the way out."""
