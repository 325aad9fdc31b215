"""The exceptions that adjfree raises."""


class InputError(ValueError):
    """An argument, a setting or a file cannot be used. The message names it and the cause."""
