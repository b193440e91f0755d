"""The picture of the network that moves."""

import numpy as np
import pytest

import browser
import manypath
from manypath.picture.plan import Plan


@pytest.mark.parametrize(
    ("topo", "by", "tiers"),
    [
        ("fattree:8", None, [128, 32, 32, 16]),
        ("fattree:16", "pod", [16, 16, 16, 8]),
        ("leafspine:leaves=32:spines=16:hosts=32", "rack", [32, 32, 16]),
        ("rail:servers=2:gpus=4", None, [8, 6, 2]),
    ],
)
def test_large_networks_are_grouped(topo, by, tiers):
    topology = manypath.load_topology(topo)
    plan = Plan(topology)
    document = plan.document()
    assert document["groupedBy"] == by
    assert np.bincount([box["tier"] + 1 for box in document["boxes"]]).tolist() == tiers
    assert sum(cables for _, _, cables in document["lines"]) == len(topology.stated.cables)

    link = topology.links[2 * len(topology.stated.cables) - 1]
    [half] = np.flatnonzero(plan.highest(np.arange(len(topology.links)) == link.id))
    assert topology.node_index[link.src] in plan.boxes[document["lines"][half // 2][half % 2]]


def test_the_slider_shows_two_schemes_before_during_and_after_a_failure(tmp_path):
    settings = {"topo": "leafspine:leaves=2:spines=2:hosts=4", "fail": "e0-c0@0.4..0.6"}
    results = manypath.run(**settings, engine="sim", scheme="spf,spray", duration=1, out=tmp_path)
    with browser.opened((results.folder / "report.html").as_uri()) as page:

        def loads(step):
            page.fill(".replay input", str(step))
            lines = (page.locator(".line", has_text=f"e0-c{n}").all_text_contents() for n in (0, 1))
            return [[int(t.split("from e0: ")[1].split("%")[0]) for t in each] for each in lines]

        assert page.locator(".replay option:checked").all_inner_texts() == ["spray", "spf"]
        (spray, one), (also, other) = loads(4)
        assert spray == also == one + other == 100 and page.locator(".down").count() == 0
        assert loads(20) == [[0, 0], [100, 100]] and page.locator(".down").count() == 2
        assert page.inner_text(".replay output") == "500 ms to 525 ms"
        assert loads(36) == loads(4)


def test_a_run_far_shorter_than_its_duration_still_has_many_samples(tmp_path):
    traffic = {"sizes": "fixed:200kB", "arrivals": "once", "scheme": "ecmp", "report": False}
    manypath.run(preset="uet-400g", topo="fattree:8", **traffic, out=tmp_path)
    times_s = np.load(tmp_path / "ecmp-1" / "arrays.npz")["sample_times_s"]
    assert len(times_s) > 40
    assert times_s[-1] < 1e-3
