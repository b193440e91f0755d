"""What the switch raises. It imports nothing else of the project, so it has errors of its own."""


class SwitchError(Exception):
    """Something the user can mend; the message says what."""


class ProgramError(SwitchError):
    """The program is malformed, or uses something that the switch does not support."""


class UnsupportedError(ProgramError):
    def __init__(self, kind: str, name: object) -> None:
        super().__init__(f"the embedded switch does not support the {kind} {name!r:.80}")
