"""What the packet engine can take. Its C code checks no bounds, so they are checked here."""

from manypath.drivers.addressing import Addressing
from manypath.drivers.hop_limit import check_path_lengths
from manypath.errors import InputError
from manypath.trial import Trial

CONGESTION_CONTROLS = ("reno", "cubic", "dctcp")
LONGEST_RUN_S = 4e6
"""Half of what 63 bits of picoseconds hold, which leaves room for timers past the end."""
LARGEST_BUFFER_PACKETS = 1_000_000

_SLOWEST_LINK_BPS, _LONGEST_DELAY_S = 1000, 3600


def check(trial: Trial) -> None:
    """Refuse a trial that is out of bounds."""
    trial.check()
    if trial.congestion_control not in CONGESTION_CONTROLS:
        raise InputError(
            f"the packet engine has no congestion control '{trial.congestion_control}'. "
            f"Choose from: {', '.join(CONGESTION_CONTROLS)}"
        )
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
        "a shortest timeout from 1 us to 120 s": 1e-6 <= trial.min_rto_s <= 120,
        "1 to 8 subflows, and only 1 with a shim in the hosts": (
            1 <= needs.subflows <= (1 if needs.host_shim else 8)
        ),
    }
    for wanted, is_met in holds.items():
        if not is_met:
            raise InputError(f"the packet engine needs {wanted}")
