"""The one error that a user can mend."""


class InputError(ValueError):
    """Data or options were refused. The message names the cause and the fix."""
