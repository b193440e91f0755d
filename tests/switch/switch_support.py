"""What the switch's tests share: programs, updates, a plain P4Runtime client, and servers."""

import contextlib
import functools
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import finsy as fy
import grpc
from finsy.proto import U128, p4r, p4r_grpc, rpc_status

from manypath.fabric.switches import bmv2_build
from manypath.switch.offline import OfflineSwitch

HERE = Path(__file__).parent
BMV2 = "simple_switch_grpc"
DEVICE_ID = 1
CPU_PORT = 510
PRIORITY_QUEUES = 3
PATIENCE_S = 60
SetConfig = p4r.SetForwardingPipelineConfigRequest


class Program:
    def __init__(self, name, folder=HERE / "programs"):
        self.name = name
        self.json = folder / "compiled" / f"{name}.json"
        self.p4info = folder / "compiled" / f"{name}.p4info.txtpb"

    @functools.cached_property
    def schema(self):
        return fy.P4Schema(self.p4info, self.json)

    def update(self, entity):
        """A finsy entity, marked with +, ~ or - unless it can only be modified."""
        return entity.encode_update(self.schema)

    def query(self, entity):
        return entity.encode(self.schema)

    def offline(self):
        return OfflineSwitch(
            self.json, self.p4info, cpu_port=CPU_PORT, priority_queues=PRIORITY_QUEUES
        )


def entry(table, match, action=None, **others):
    return fy.P4TableEntry(table, match=fy.P4TableMatch(match), action=action, **others)


def action_set(*weighted):
    return fy.P4IndirectAction(list(weighted))


@functools.cache
def why_no_namespaces():
    command = ["unshare", "-rn", "ip", "tuntap", "add", "mode", "tap"]
    if not shutil.which("unshare") or subprocess.run(command, capture_output=True).returncode:
        return "cannot make a network namespace with a TAP device"
    return None


def why_no_bmv2():
    return why_no_namespaces() if shutil.which(BMV2) else f"{BMV2} is not installed"


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def process(command, **options):
    with subprocess.Popen(command, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@contextlib.contextmanager
def server(engine):
    """Start a switch with no ports, and give the folder of its Unix sockets."""
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            f"--device-id {DEVICE_ID} --no-p4 -- --cpu-port {CPU_PORT} "
            f"--priority-queues {PRIORITY_QUEUES} --grpc-server-addr unix:{folder}/control"
        ).split()
        if engine == "bmv2":  # in a namespace, since some builds also listen for Thrift
            if "--notifications-addr" in bmv2_build.service_flags(BMV2, DEVICE_ID):
                flags = ["--notifications-addr", f"ipc://{folder}/notifications", *flags]
            flags += ["--dp-grpc-server-addr", f"unix:{folder}/data"]
            command = ["unshare", "-rn", BMV2, *flags]
        else:
            command = [sys.executable, "-m", "manypath.switch.standalone", *flags]
        with process(command, stdout=subprocess.DEVNULL, cwd=folder):
            yield folder


def connect(address):
    options = [("grpc.initial_reconnect_backoff_ms", 100), ("grpc.max_reconnect_backoff_ms", 100)]
    channel = grpc.insecure_channel(address, [*options, ("grpc.use_local_subchannel_pool", 1)])
    grpc.channel_ready_future(channel).result(PATIENCE_S)
    return channel


class Client:
    """A controller that sends exactly what it is told to, right or wrong."""

    def __init__(self, address, election_id=10, device_id=DEVICE_ID):
        self.address = address
        self.channel = connect(address)
        self.stub = p4r_grpc.P4RuntimeStub(self.channel)
        self.identity = {"device_id": device_id, "election_id": U128.encode(election_id)}
        self._outgoing, self._incoming = queue.Queue(), queue.Queue()
        self._stream = self.stub.StreamChannel(iter(self._outgoing.get, None))
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.send(arbitration=p4r.MasterArbitrationUpdate(**self.identity))
        self.greeting = self.receive()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._outgoing.put(None)
        self._listener.join(PATIENCE_S)
        self.channel.close()

    def _listen(self):
        try:
            for message in self._stream:
                self._incoming.put(message)
        except grpc.RpcError as error:
            self._incoming.put(error)

    def send(self, **update):
        self._outgoing.put(p4r.StreamMessageRequest(**update))

    def receive(self, timeout_s=PATIENCE_S):
        """The next stream message, or the error that ended the stream, or None."""
        try:
            return self._incoming.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def load(self, program, action=SetConfig.VERIFY_AND_COMMIT):
        config = program.schema.get_pipeline_config()
        self.stub.SetForwardingPipelineConfig(
            SetConfig(**self.identity, action=action, config=config)
        )

    def write(self, *updates):
        self.stub.Write(p4r.WriteRequest(**self.identity, updates=updates))

    def codes(self, *updates):
        """The name of each update's status."""
        try:
            self.write(*updates)
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.UNKNOWN, error
            trailer = dict(error.trailing_metadata())["grpc-status-details-bin"]
            names = {code.value[0]: code.name for code in grpc.StatusCode}
            details = rpc_status.Status.FromString(trailer).details
            return [names[p4r.Error.FromString(item.value).canonical_code] for item in details]
        return ["OK"] * len(updates)

    def read(self, *queries):
        request = p4r.ReadRequest(device_id=self.identity["device_id"], entities=queries)
        return [entity for response in self.stub.Read(request) for entity in response.entities]
