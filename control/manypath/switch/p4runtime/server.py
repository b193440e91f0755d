"""The P4Runtime service of one switch. All servers of a process share one event loop."""

import asyncio
import functools
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import grpc
from finsy.proto import U128, p4r, rpc_status
from grpc import StatusCode

from manypath.switch.errors import ProgramError, SwitchError
from manypath.switch.native import NativeSwitch, load_program
from manypath.switch.p4runtime.arbitration import Controller, Election
from manypath.switch.p4runtime.notifier import Notifier
from manypath.switch.p4runtime.pipeline import Pipeline
from manypath.switch.p4runtime.schema import shared_schema
from manypath.switch.p4runtime.status import RequestError, by_id, invalid, unimplemented

API_VERSION = "1.4.1"
MAX_RESPONSE_BYTES = 1 << 20  # clients accept 4 MB by default
OPTIONS = [
    ("grpc.so_reuseport", 0),  # two switches on one port must be an error
    ("grpc.max_receive_message_length", 256 << 20),
    ("grpc.http2.max_ping_strikes", 0),
]

Context = Any  # grpc.aio.ServicerContext
SetConfig = p4r.SetForwardingPipelineConfigRequest
GetConfig = p4r.GetForwardingPipelineConfigRequest


class Server:
    def __init__(
        self, switch: NativeSwitch, device_id: int, packet_out: Callable[[bytes], None]
    ) -> None:
        self._switch = switch
        self._device_id = device_id
        self._packet_out = packet_out
        self._election = Election(device_id)
        self.notifier = Notifier(switch, self._election)
        self._config: p4r.ForwardingPipelineConfig | None = None
        self._pipeline: Pipeline | None = None  # what reads and writes see: saved, or committed
        self._server = grpc.aio.server(options=OPTIONS)

    async def start(self, address: str) -> None:
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.unary_stream_rpc_method_handler
        methods: dict[str, tuple[Any, Any, Any]] = {
            "Write": (unary, self._write, p4r.WriteRequest),
            "Read": (stream, self._read, p4r.ReadRequest),
            "SetForwardingPipelineConfig": (unary, self._set_config, SetConfig),
            "GetForwardingPipelineConfig": (unary, self._get_config, GetConfig),
            "Capabilities": (unary, self._capabilities, p4r.CapabilitiesRequest),
            "StreamChannel": (
                grpc.stream_stream_rpc_method_handler,
                self._stream,
                p4r.StreamMessageRequest,
            ),
        }
        # With no serialiser, handlers answer in bytes.
        handlers = {
            name: kind(_reporting(method), request_deserializer=request.FromString)
            for name, (kind, method, request) in methods.items()
        }
        service = grpc.method_handlers_generic_handler("p4.v1.P4Runtime", handlers)
        self._server.add_generic_rpc_handlers([service])
        try:
            self._server.add_insecure_port(address)
        except RuntimeError as error:
            self.notifier.close()
            raise SwitchError(f"cannot listen on {address}: in use, or not an address") from error
        await self._server.start()

    async def stop(self) -> None:
        await self._server.stop(None)
        self.notifier.close()

    def _check_device(self, device_id: int) -> None:
        if device_id != self._device_id:
            message = f"this is device {self._device_id}, not {device_id}"
            raise RequestError(StatusCode.NOT_FOUND, message)

    def _configured(self) -> tuple[Pipeline, p4r.ForwardingPipelineConfig]:
        if self._pipeline is None or self._config is None:
            # Clients look for these words.
            message = "No forwarding pipeline config set for this device"
            raise RequestError(StatusCode.FAILED_PRECONDITION, message)
        return self._pipeline, self._config

    async def _write(self, request: p4r.WriteRequest, context: Context) -> bytes:
        self._check_device(request.device_id)
        self._election.require_primary(request)
        pipeline, _ = self._configured()
        if request.atomicity != p4r.WriteRequest.CONTINUE_ON_ERROR:
            raise unimplemented("an atomic write")
        errors: list[RequestError | None] = []
        for update in request.updates:
            try:
                pipeline.write(update)
                errors.append(None)
            except RequestError as error:
                errors.append(error)
        if any(errors):
            await _abort_batch(context, errors)
        return b""

    async def _read(self, request: p4r.ReadRequest, context: Context) -> None:
        self._check_device(request.device_id)
        pipeline, _ = self._configured()
        # All of it is gathered first: the tables may change while a reply is being sent.
        entities = [entity for query in request.entities for entity in pipeline.read(query)]
        step = max(1, MAX_RESPONSE_BYTES // max(map(len, entities), default=1))
        for start in range(0, len(entities) or 1, step):
            await context.write(b"".join(entities[start : start + step]))

    async def _set_config(self, request: SetConfig, context: Context) -> bytes:
        self._check_device(request.device_id)
        self._election.require_primary(request)
        action = request.action
        if action == SetConfig.UNSPECIFIED or action not in SetConfig.Action.values():
            raise invalid("the request has no action")
        if action == SetConfig.COMMIT:
            if request.HasField("config") or self._pipeline is self.notifier.pipeline:
                raise invalid("COMMIT takes no config, and follows VERIFY_AND_SAVE")
        else:
            pipeline = await self._prepare(request.config)
            if action == SetConfig.VERIFY:
                return b""
            self._election.require_primary(request)  # compiling took time
            if action == SetConfig.RECONCILE_AND_COMMIT and self._pipeline:
                try:
                    for update in self._pipeline.snapshot():
                        pipeline.write(update)
                except RequestError as error:
                    raise invalid(f"the state does not fit the new program: {error}") from error
            self._pipeline, self._config = pipeline, request.config
        if action != SetConfig.VERIFY_AND_SAVE:
            self.notifier.pipeline = self._configured()[0]
            self._switch.install(self.notifier.pipeline.native)
        return b""

    async def _prepare(self, config: p4r.ForwardingPipelineConfig) -> Pipeline:
        try:
            loaded = await asyncio.to_thread(load_program, config.p4_device_config)
            p4info = config.p4info.SerializeToString(deterministic=True)
            return Pipeline(self._switch, shared_schema(loaded, p4info))
        except ProgramError as error:
            raise invalid(str(error)) from error
        except SwitchError as error:
            raise RequestError(StatusCode.INTERNAL, str(error)) from error

    async def _get_config(self, request: GetConfig, context: Context) -> bytes:
        self._check_device(request.device_id)
        _, config = self._configured()
        kind = request.response_type
        if kind not in GetConfig.ResponseType.values():
            raise invalid("unknown response type")
        response = p4r.GetForwardingPipelineConfigResponse(config=config)
        if kind in (GetConfig.COOKIE_ONLY, GetConfig.DEVICE_CONFIG_AND_COOKIE):
            response.config.ClearField("p4info")
        if kind in (GetConfig.COOKIE_ONLY, GetConfig.P4INFO_AND_COOKIE):
            response.config.ClearField("p4_device_config")
        return bytes(response.SerializeToString())

    async def _capabilities(self, request: p4r.CapabilitiesRequest, context: Context) -> bytes:
        response = p4r.CapabilitiesResponse(p4runtime_api_version=API_VERSION)
        return bytes(response.SerializeToString())

    async def _stream(self, requests: Any, context: Context) -> None:
        controller = Controller()
        listener = asyncio.create_task(self._listen(requests, controller))
        try:
            while isinstance(item := await controller.outgoing.get(), bytes):
                await context.write(item)
        finally:
            listener.cancel()
            self._election.leave(controller)
        if item:
            raise item

    async def _listen(self, requests: Any, controller: Controller) -> None:
        ending = None
        try:
            async for request in requests:
                if request.HasField("arbitration"):
                    self._arbitrate(controller, request.arbitration)
                else:
                    self._obey(controller, request)
        except RequestError as error:
            ending = error
        finally:
            controller.outgoing.put_nowait(ending)

    def _arbitrate(self, controller: Controller, update: p4r.MasterArbitrationUpdate) -> None:
        if controller.election_id is not None and update.device_id != self._device_id:
            raise RequestError(StatusCode.FAILED_PRECONDITION, "a stream cannot change its device")
        self._check_device(update.device_id)
        self._election.stand(controller, U128.decode(update.election_id))

    def _obey(self, controller: Controller, request: p4r.StreamMessageRequest) -> None:
        try:
            if controller is not self._election.primary:
                raise RequestError(StatusCode.PERMISSION_DENIED, "Not primary")
            pipeline = self.notifier.pipeline or self._configured()[0]
            if request.HasField("packet"):
                self._packet_out(pipeline.packet_out.to_frame(request.packet))
            elif request.HasField("digest_ack"):
                digest = by_id(pipeline.digests, request.digest_ack.digest_id, "digest")
                digest.acknowledge(request.digest_ack.list_id)
            else:
                raise unimplemented("this kind of stream message")
        except RequestError as error:
            report = p4r.StreamError(canonical_code=error.code.value[0], message=str(error))
            if request.HasField("packet"):
                report.packet_out.packet_out.CopyFrom(request.packet)
            elif request.HasField("digest_ack"):
                report.digest_list_ack.digest_list_ack.CopyFrom(request.digest_ack)
            else:
                report.other.other.CopyFrom(request.other)
            controller.send(p4r.StreamMessageResponse(error=report))


def _reporting(method: Callable[..., Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
    @functools.wraps(method)
    async def handler(request: Any, context: Context) -> Any:
        try:
            return await method(request, context)
        except RequestError as error:
            await context.abort(error.code, str(error))

    return handler


async def _abort_batch(context: Context, errors: Sequence[RequestError | None]) -> None:
    """A failed batch is UNKNOWN, with one p4.v1.Error for each update in its details."""
    status = rpc_status.Status(code=StatusCode.UNKNOWN.value[0], message="some updates failed")
    for error in errors:
        detail = p4r.Error()
        if error:
            detail.canonical_code, detail.message = error.code.value[0], str(error)
        status.details.add().Pack(detail)
    trailer = ("grpc-status-details-bin", status.SerializeToString())
    await context.abort(StatusCode.UNKNOWN, status.message, (trailer,))
