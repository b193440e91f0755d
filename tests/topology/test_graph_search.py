import random

import networkx as nx
import numpy as np
import pytest

from manypath.topology.islands import islands
from manypath.topology.model import Cable, Topology
from manypath.topology.paths import ShortestPaths


@pytest.mark.parametrize("seed", range(20))
def test_distances_paths_and_islands_match_networkx(seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(rng.randint(2, 20), rng.randint(0, 30), seed=seed)
    cables = [Cable(f"s{a}", f"s{b}", 1) for a, b in graph.edges]
    cables += [Cable(f"h{node}", f"s{node}", 1) for node in graph]
    paths = ShortestPaths(Topology("", [f"h{n}" for n in graph], [f"s{n}" for n in graph], cables))
    assert np.array_equal(paths.hops, nx.floyd_warshall_numpy(graph))

    parts = islands(len(graph), [a for a, _ in graph.edges], [b for _, b in graph.edges])
    for node in graph:
        joined = nx.has_path(graph, 0, node)
        assert (parts[node] == parts[0]) == joined
        found = [paths.topology.nodes_on(r)[1:-1] for r in paths.between("h0", f"h{node}")]
        expected = nx.all_shortest_paths(graph, 0, node) if joined else []
        assert sorted(found) == sorted([f"s{n}" for n in path] for path in expected)
