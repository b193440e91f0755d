"""The live engines, as the experiment layer sees them."""

from manypath.errors import InputError, ManypathError
from manypath.fabric import support
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import Sandbox
from manypath.trial import Outcome, Progress, Trial

MAX_FLOWS = 2_000_000


def run(trial: Trial, engine: str, progress: Progress | None = None) -> Outcome:
    """Play a trial on `bmv2` or `embedded`, in a fabric that is gone when this returns."""
    layout = Layout(
        trial.topology,
        trial.scheme.needs,
        trial.buffer_packets,
        trial.congestion_control,
        trial.pcap_dir and trial.pcap_dir.resolve(),
    )
    require(engine, layout)
    if len(trial.flows) > MAX_FLOWS:
        raise InputError(f"a live engine takes at most {MAX_FLOWS:,} flows; use --engine sim")
    with Sandbox() as sandbox:
        return sandbox.call(_measure, trial, layout, engine, listener=progress)


def require(engine: str, layout: Layout) -> None:
    """Raise an error that says what is lacking, unless this fabric can be built here."""
    layout.check()
    if lacks := support.missing(engine) + support.missing_for(layout.needs):
        raise ManypathError(f"the {engine} engine needs " + "; ".join(lacks))


def _measure(trial: Trial, layout: Layout, engine: str) -> Outcome:
    # Only the sandbox needs gRPC and Mininet.
    from manypath.fabric.measure import measure

    return measure(trial, layout, engine)
