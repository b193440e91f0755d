"""Errors with P4Runtime's codes."""

from collections.abc import Mapping
from typing import TypeVar

from grpc import StatusCode

from manypath.switch.errors import SwitchError

T = TypeVar("T")


class RequestError(SwitchError):
    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def invalid(message: str) -> RequestError:
    return RequestError(StatusCode.INVALID_ARGUMENT, message)


def not_found(what: str) -> RequestError:
    return RequestError(StatusCode.NOT_FOUND, f"{what} does not exist")


def already_exists(what: str) -> RequestError:
    return RequestError(StatusCode.ALREADY_EXISTS, f"{what} already exists")


def unimplemented(what: str) -> RequestError:
    return RequestError(StatusCode.UNIMPLEMENTED, f"{what} is not supported")


def by_id(items: Mapping[int, T], identifier: int, kind: str) -> T:
    if identifier not in items:
        raise invalid(f"the P4Info has no {kind} with id {identifier}")
    return items[identifier]


def selected(items: Mapping[int, T], identifier: int, kind: str) -> list[T]:
    """In a read, an id of zero stands for all."""
    return [by_id(items, identifier, kind)] if identifier else list(items.values())
