"""The one kind of error that a user is shown without a traceback."""


class InputError(Exception):
    """Something that the user can put right. The message says what, where, and what to do."""
