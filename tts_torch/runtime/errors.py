"""The one kind of error that a user is meant to see."""


class TtsError(ValueError):
    """Bad input or a bad request. The message is whole, and names the file and line where there is one."""
