"""htsim's .topo files, which give a Clos network of two or three tiers by its switches' radices."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import UnitReader, bps_in, is_id, seconds_in
from manypath.text.spec import some
from manypath.text.tables import Column, Row, Table
from manypath.topology.draft import Draft, StatedCable, TopologyReader
from manypath.topology.limits import check_size


@dataclass
class _Section:
    """The header, or one tier. What is left in `rows` at the end was not used."""

    table: Table
    name: str
    rows: dict[str, Row] = field(default_factory=dict)

    def count(self, key: str, default: int | None = None) -> int:
        if default is not None and key.lower() not in self.rows:
            return default
        row = self._take(key)
        if not is_id(row.cells[1]) or not int(row.cells[1]):
            raise InputError(f"{self.table.place(row)}: {key} must be a whole number above 0")
        return int(row.cells[1])

    def value(self, key: str, unit_reader: UnitReader, bare: float) -> float:
        alone = replace(self.table, rows=[self._take(key)])
        return float(alone.numbers(Column(1), unit_reader, bare, whole=True)[0])

    def _take(self, key: str) -> Row:
        if key.lower() not in self.rows:
            raise InputError(f"{self.table.source}: {self.name} has no {key}")
        return self.rows.pop(key.lower())


class _Tier:
    """A tier's switches, and the links below them."""

    def __init__(self, section: _Section, is_top: bool) -> None:
        self.rate_bps = section.value("Downlink_speed_Gbps", bps_in, 1e9)
        self.delay_s = section.value("Downlink_Latency_ns", seconds_in, 1e-9)
        self.switch_s = 0.0
        if "switch_latency_ns" in section.rows:
            self.switch_s = section.value("Switch_Latency_ns", seconds_in, 1e-9)
        self.down = section.count("Radix_Down")
        self.up = 0 if is_top else section.count("Radix_Up")
        self.bundle = section.count("Bundle", 1)
        self.oversubscribed = section.count("Oversubscribed", 1)


def _read(file: SavedFile) -> Draft:
    header, sections = _sections(file.table.words())
    hosts, height, pod_hosts = map(header.count, ("Nodes", "Tiers", "Podsize"))
    if height not in (2, 3):
        raise InputError(f"{file.source}: htsim has 2 or 3 tiers, not {height}")
    if sorted(sections) != [str(level) for level in range(height)]:
        found = ", ".join(sections) or "none"
        raise InputError(f"{file.source}: Tiers is {height}, and the tiers described are: {found}")
    tiers = [_Tier(sections[str(level)], level == height - 1) for level in range(height)]
    with located(file.source):
        draft = _wire(tiers, hosts, pod_hosts, file.source)
    for level, (tier, above) in enumerate(pairwise(tiers)):
        if tier.down * tier.rate_bps != tier.up * above.rate_bps * tier.oversubscribed:
            draft.notes.append(
                f"tier {level} is built from its radices and speeds, which do not make it"
                f" oversubscribed {tier.oversubscribed} to 1"
            )
    if any(tier.switch_s for tier in tiers):
        draft.notes.append("half of each switch's latency is added to the delay of its links")
    if left := {
        row.cells[0] for each in (header, *sections.values()) for row in each.rows.values()
    }:
        draft.notes.append(f"these settings are ignored: {some(sorted(left))}")
    return draft


def _sections(table: Table) -> tuple[_Section, dict[str, _Section]]:
    body = table[next((at for at, row in enumerate(table.rows) if _opens(row)), 0) :]
    body.check_widths(2, 2, "a setting and its value")
    current = header = _Section(table, "the header")
    tiers: dict[str, _Section] = {}
    for row in body.rows:
        key, value = row.cells[0].lower(), row.cells[1]
        if key == "tier":
            current = tiers.setdefault(value, _Section(table, f"tier {value}"))
        elif current.rows.setdefault(key, row) is not row:
            raise InputError(f"{table.place(row)}: {current.name} has {row.cells[0]} twice")
    return header, tiers


def _wire(tiers: list[_Tier], hosts: int, pod_hosts: int, source: str) -> Draft:
    """Number and join the switches as htsim does. They are named as our generators name them."""
    tor, middle, top = tiers[0], tiers[1], tiers[-1]
    has_core = len(tiers) == 3
    pods = _share(hosts, pod_hosts, "Nodes", "Podsize")
    pod_tors = _share(pod_hosts, tor.down, "Podsize", "tier 0's Radix_Down")
    pod_middles = _share(tor.up, middle.bundle, "tier 0's Radix_Up", "tier 1's Bundle")
    cores_each = _share(middle.up, top.bundle, "tier 1's Radix_Up", "tier 2's Bundle")
    if tor.bundle != 1:
        raise ValueError("tier 0 can have no Bundle: a host of htsim has one link")
    if not has_core and pods != 1:
        raise ValueError("two tiers are one pod, so Podsize must equal Nodes")
    for level, below, what in ((1, pod_tors, "ToRs in a pod"), (2, pods, "pods"))[: 1 + has_core]:
        if tiers[level].down != below * tiers[level].bundle:
            raise ValueError(
                f"tier {level} has a Radix_Down of {tiers[level].down}, but {below} {what} and a"
                f" Bundle of {tiers[level].bundle} need {below * tiers[level].bundle}"
            )
    counts = hosts, pods * pod_tors, pods * pod_middles, pod_middles * cores_each
    check_size(source, sum(counts), hosts + counts[1] * tor.up + counts[2] * middle.up)
    names = [
        [f"{prefix}{index}" for index in range(count)]
        for prefix, count in zip("heac" if has_core else "hecc", counts, strict=True)
    ]

    def cables(level: int, lower: int, upper: int) -> list[StatedCable]:
        tier, below_s = tiers[level], tiers[level - 1].switch_s if level else 0.0
        delay_s = tier.delay_s + (tier.switch_s + below_s) / 2
        ends = names[level][lower], names[level + 1][upper]
        return [StatedCable(*ends, tier.rate_bps, delay_s)] * tier.bundle

    draft = Draft("htsim", names[0], names[1] + names[2] + names[3], [])
    for host in range(hosts):
        draft.cables += cables(0, host, host // tor.down)
    for rack in range(counts[1]):
        for place in range(pod_middles):
            draft.cables += cables(1, rack, rack // pod_tors * pod_middles + place)
    for switch in range(counts[2]):
        for place in range(cores_each):
            draft.cables += cables(2, switch, switch % pod_middles + place * pod_middles)
    if has_core:
        draft.pods = {rack: index // pod_tors for index, rack in enumerate(names[1])}
    return draft


def _share(whole: int, part: int, whole_name: str, part_name: str) -> int:
    if whole % part:
        raise ValueError(f"{whole_name} ({whole}) is not a multiple of {part_name} ({part})")
    return whole // part


def _recognises(file: SavedFile) -> bool:
    return len({row.cells[0].lower() for row in file.head.words().rows if _opens(row)}) > 2


def _opens(row: Row) -> bool:
    return len(row.cells) == 2 and row.cells[0].lower() in ("nodes", "tiers", "podsize", "tier")


HTSIM: Format[TopologyReader] = Format("htsim's .topo", _recognises, _read)
