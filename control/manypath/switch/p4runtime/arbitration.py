"""Which controller is primary. As on BMv2: the one with the highest election id now connected."""

import asyncio

from finsy.proto import U128, p4r, rpc_code
from grpc import StatusCode

from manypath.switch.p4runtime.status import RequestError, invalid

MAX_CONTROLLERS = 16
MAX_QUEUED_MESSAGES = 100_000


class Controller:
    """One open stream. What it should be sent waits in `outgoing`; an error or None ends it."""

    def __init__(self) -> None:
        self.election_id: int | None = None
        self.outgoing: asyncio.Queue[bytes | RequestError | None] = asyncio.Queue()

    def send(self, message: p4r.StreamMessageResponse) -> bool:
        """False if the message was dropped, because the controller has stopped reading."""
        if self.outgoing.qsize() >= MAX_QUEUED_MESSAGES:
            return False
        self.outgoing.put_nowait(message.SerializeToString())
        return True


class Election:
    def __init__(self, device_id: int) -> None:
        self._device_id = device_id
        self._controllers: dict[int, Controller] = {}
        self.primary: Controller | None = None

    def stand(self, controller: Controller, election_id: int) -> None:
        if self._controllers.get(election_id, controller) is not controller:
            raise invalid("Election id already exists")  # clients look for these words
        if controller.election_id is not None:
            del self._controllers[controller.election_id]
        elif len(self._controllers) >= MAX_CONTROLLERS:
            raise RequestError(StatusCode.RESOURCE_EXHAUSTED, "too many controllers")
        controller.election_id = election_id
        self._controllers[election_id] = controller
        if not self._elect():
            self._inform(controller)

    def leave(self, controller: Controller) -> None:
        if controller.election_id is not None:
            del self._controllers[controller.election_id]
            controller.election_id = None
            self._elect()

    def require_primary(
        self, request: p4r.WriteRequest | p4r.SetForwardingPipelineConfigRequest
    ) -> None:
        """Any connection may bear the primary's id; with no controller, a request needs none."""
        if self.primary is None:
            allowed = not request.HasField("election_id")
        else:
            allowed = U128.decode(request.election_id) == self.primary.election_id
        if not allowed:
            raise RequestError(StatusCode.PERMISSION_DENIED, "Not primary")

    def _elect(self) -> bool:
        """Tell everyone, and return True, if the primary has changed."""
        before = self.primary
        self.primary = self._controllers[max(self._controllers)] if self._controllers else None
        if self.primary is before:
            return False
        for controller in self._controllers.values():
            self._inform(controller)
        return True

    def _inform(self, controller: Controller) -> None:
        update = p4r.MasterArbitrationUpdate(
            device_id=self._device_id, election_id=U128.encode(max(self._controllers))
        )
        is_primary = controller is self.primary
        update.status.code = rpc_code.OK if is_primary else rpc_code.ALREADY_EXISTS
        update.status.message = "Is primary" if is_primary else "Is backup"
        controller.send(p4r.StreamMessageResponse(arbitration=update))
