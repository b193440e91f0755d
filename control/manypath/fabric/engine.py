"""The live engines, as the experiment layer sees them."""

import signal
from typing import Any

from manypath.drivers.hop_limit import check_path_lengths
from manypath.errors import InputError, ManypathError
from manypath.fabric import support
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import netns, running
from manypath.fabric.sandbox.process import Sandbox
from manypath.fabric.switches import bmv2_build
from manypath.fabric.switches.embedded_process import switch_process
from manypath.fabric.web.door import Door
from manypath.schemes.registry import SchemeChoice
from manypath.trial import Outcome, Progress, Trial

MAX_FLOWS = 2_000_000


def run(trial: Trial, engine: str, progress: Progress | None = None) -> Outcome:
    """Play a trial on `bmv2` or `embedded`, in a fabric that is gone when this returns."""
    layout = Layout.of(
        trial,
        congestion_control=trial.congestion_control,
        pcap_dir=trial.pcap_dir and trial.pcap_dir.resolve(),
        min_rto_s=trial.min_rto_s,
        ecn_threshold=trial.ecn_threshold,
        marking=trial.marking,
    )
    check_path_lengths(trial)
    require(engine, layout)
    if len(trial.flows) > MAX_FLOWS:
        raise InputError(f"a live engine takes at most {MAX_FLOWS:,} flows; use --engine sim")
    title = f"{trial.scheme.spec} on {trial.topology.name}, {engine}"
    with (
        Sandbox() as sandbox,
        running.announced(sandbox.pid, layout, title, _thrift_ports(engine, layout)) as fabric,
    ):
        if engine == "embedded":
            sandbox.hold(switch_process)  # It loads while the sandbox does.
        return sandbox.call(_measure, trial, layout, engine, fabric.socket_path, listener=progress)


def up(
    layout: Layout, engine: str, scheme: SchemeChoice, seed: int, door: Door | None = None
) -> None:
    """Run a fabric with Mininet's prompt on this terminal, until the user leaves it.

    With a `door`, it serves its page there.
    """
    require(engine, layout)
    title = f"{scheme.spec} on {layout.topology.name}, {engine}"
    # At the prompt, Ctrl-C ends a command and not the fabric.
    interrupt = signal.getsignal(signal.SIGINT)
    with (
        Sandbox(interactive=True, descriptors=[door.descriptor] if door else []) as sandbox,
        running.announced(sandbox.pid, layout, title, _thrift_ports(engine, layout)) as fabric,
    ):
        try:
            sandbox.call(
                _interact,
                *(layout, engine, scheme, seed, fabric.socket_path, door),
                listener=lambda _: signal.signal(signal.SIGINT, signal.SIG_IGN),
            )
        finally:
            signal.signal(signal.SIGINT, interrupt)


def require(engine: str, layout: Layout) -> None:
    """Raise an error that says what is lacking, unless this fabric can be built here."""
    layout.check()
    if lacks := support.missing(engine) + support.missing_for(layout.needs):
        raise ManypathError(f"the {engine} engine needs " + "; ".join(lacks))
    netns.require_open_files(layout.open_files, layout.topology.name)


def _thrift_ports(engine: str, layout: Layout) -> dict[str, int]:
    if engine != "bmv2":
        return {}
    program, switches = support.bmv2_program(), layout.topology.switches
    return {
        s: port for s in switches if (port := bmv2_build.thrift_port(program, layout.device_id(s)))
    }


# Only the sandbox needs gRPC and Mininet, which take a while to import.


def _measure(*arguments: Any) -> Outcome:
    from manypath.fabric.measuring.measure import measure

    return measure(*arguments)


def _interact(*arguments: Any) -> None:
    from manypath.fabric.by_hand.prompt import interact

    interact(*arguments)
