"""What the packet engine can take. Its C code checks no bounds, so they are checked here."""

from manypath.drivers.addressing import Addressing
from manypath.drivers.hop_limit import check_path_lengths
from manypath.errors import InputError
from manypath.packetsim.native import LONGEST_RUN_S as LONGEST_RUN_S
from manypath.packetsim.policies import hooks_of
from manypath.packetsim.ports.buffers import buffer_plans
from manypath.packetsim.transports.table import transport_of
from manypath.packetsim.transports.tcp.settings import CONGESTION_CONTROLS as CONGESTION_CONTROLS
from manypath.topology.queues import MOST_PACKETS
from manypath.trial import Trial

LARGEST_BUFFER_PACKETS = MOST_PACKETS
MOST_THREADS = 256

_SLOWEST_LINK_BPS, _LONGEST_DELAY_S = 1000, 3600


def check(trial: Trial) -> None:
    """Refuse a trial that is out of bounds."""
    trial.check()
    if reason := trial.scheme.why_not_over(trial.transport):
        raise InputError(reason)
    transport = transport_of(trial)
    transport.check()
    buffer_plans(trial, transport.headroom_bytes)
    hooks_of(trial.scheme)
    topology, needs = trial.topology, trial.scheme.needs
    if limit := Addressing(topology, needs).exceeded_limit():
        raise InputError(f"{topology.name}: the packet engine takes {limit}; use --engine sim")
    check_path_lengths(trial)
    holds = {
        f"a run of at most {LONGEST_RUN_S:,.0f} s, with its drain": (
            trial.duration_s + trial.drain_s <= LONGEST_RUN_S
        ),
        f"a buffer of 1 to {LARGEST_BUFFER_PACKETS:,} packets": (
            1 <= trial.buffer_packets <= LARGEST_BUFFER_PACKETS
        ),
        "links of at least 1 kb/s, and at most an hour's delay": (
            trial.health.worst(0, LONGEST_RUN_S).rates_bps.min() >= _SLOWEST_LINK_BPS
            and topology.delays_s.max() <= _LONGEST_DELAY_S
        ),
        f"1 to {MOST_THREADS} threads": 1 <= trial.threads <= MOST_THREADS,
    }
    for wanted, is_met in holds.items():
        if not is_met:
            raise InputError(f"the packet engine needs {wanted}")
