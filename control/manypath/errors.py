"""The errors that reach a user as a message, without a traceback."""


class ManypathError(Exception):
    """Something went wrong that the message explains. The command line exits with 1."""


class InputError(ManypathError):
    """A flag, a spec or a file is wrong. The command line exits with 2."""


class SchemeError(ManypathError):
    """A scheme gave an order that cannot be carried out, or raised an exception."""
