"""One small file of each format, written for these tests, and how each is read."""

from manypath.topology.load import explain_topology, load_topology
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.generate import load_workload, make_flows
from manypath.workload.matrix import load_matrix
from manypath.workload.sizes import load_sizes

FATTREE = load_topology("fattree:4")

NATIVE = """format = 1
rate = "10 Mbit/s"
hosts = ["web", "db"]
switches = ["left", "right"]
links = [
    ["web", "left"],
    ["db", "right", "1G", "2ms"],
    { a = "left", b = "right", rate = "4M", reverse_rate = "2M", count = 2 },
]
"""

TUTORIAL = """{"hosts": {"h10": {"commands": ["touch ran"]}, "h2": {}},
 "switches": {"s1": {}, "s2": {}},
 "links": [["h2", "s1-p1"], ["h10", "s2-p12"], ["s1-p10", "s2-p11", "5ms", 0.5],
           ["s1-p11", "s2-p1", 2]]}
"""

P4APP = """{"topology": {"default": {"bw": 10}, "hosts": {"h1": {}, "h2": {}},
 "switches": {"s1": {}}, "routers": {"r1": {}},
 "links": [["h1", "s1"], ["h2", "r1", {"delay": "3ms", "loss": 2}],
           ["s1", "r1", {"bw": 100, "port1": 14}]]}}
"""

GML = """graph [
  node [ id 0 label "Old Town" ]
  node [ id 1 label "Hub" ]
  node [ id 2 label "Hub" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000.0 ]
  edge [ source 0 target 1 LinkSpeed "3" LinkSpeedUnits "M" ]
  edge [ source 1 target 2 ]
]
"""

GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="label"/><key id="b" for="edge" attr.name="LinkSpeedRaw"/>
<key id="c" for="edge" attr.name="key"/>
<graph edgedefault="undirected">
<node id="0"><data key="a">Old Town</data></node>
<node id="1"><data key="a">Hub</data></node><node id="2"><data key="a">Hub</data></node>
<edge source="0" target="1"><data key="b">1e6</data><data key="c">0</data></edge>
<edge source="0" target="1"><data key="b">3e6</data><data key="c">0</data></edge>
<edge source="1" target="2"/>
</graph></graphml>
"""

NS3 = """5 2 4
0 4
1 0 25Gbps 0.001ms 0
2 0 25Gbps 0.001ms 0
3 4 25Gbps 1000ns 0
0 4 2.5Gbps 0.5ms 0
"""

REPETITA = """NODES 3
label x y
0_North 0 1.5
1_East 1 0
2_West -1 0

EDGES 4
label src dest weight bw delay
e0 0 1 1 2000 100
e1 1 2 1 5000 10
e2 1 0 1 1000 100
e3 2 1 1 5000 10
"""

SIZES = "size,cdf\n1000,0\n2000,0.5\n10000,0.875\n50000,1\n"
SIZES_MEAN = 0.5 * 1500 + 0.375 * 6000 + 0.125 * 30000
BARE_SIZES = "6750\n1000 1 0\n2000 1 50\n10000 1 87.5\n50000 1 100\n"
FLOWS = "start,src,dst,bytes\n0.5,h0,h4,250000\n0.125,h10,h5,1500\n2,h2,h6,0\n"
HPCC = "2\n1 3 3 100 5000 0.5\n3 2 3 100 70000 2\n"
HTSIM = """Nodes 16
Connections 3
Triggers 1
0->2 id 1 start 5000000 size 4000 send_done_trigger 7
2->1 id 2 trigger 7 size 9000
1->0 id 3 start 0 size 0
trigger id 7 oneshot
"""
MATRIX = "src,dst,rate\ne0,e2,8000000\ne1,e0,2500.5\ne0,e1,1000\n"
GRID = "from,e0,e1,e2\ne0,0,1000,8000000\ne1,2500.5,0,0\ne2,0,0,0\n"
DEMANDS = "DEMANDS 3\nlabel src dest bw\nd0 0 2 8000\nd1 1 0 2.5005\nd2 0 1 1\n"
WORKLOAD = 'format = 1\npattern = "incast:4"\nsizes = "fixed:1MB"\nload = 0.5\n'


def read_topology(spec):
    topology = explain_topology(spec).topology
    return topology.hosts, topology.switches, topology.links


def read_sizes(spec):
    points = load_sizes(spec).distribution
    return points.sizes_bytes.tolist(), points.cumulative.tolist()


def read_flows(spec):
    flows = read_flow_list(spec).on(FATTREE)
    columns = flows.start_s, flows.src, flows.dst, flows.size_bytes
    return list(zip(*(column.tolist() for column in columns), strict=True))


def read_matrix(spec):
    return load_matrix(spec, FATTREE).round(6).tolist()


def read_workload(spec):
    return make_flows(FATTREE, load_workload(spec), 0.01, seed=1).start_s.tolist()


FILES = {
    "native": (NATIVE, read_topology),
    "tutorial": (TUTORIAL, read_topology),
    "p4app": (P4APP, read_topology),
    "gml": (GML, read_topology),
    "graphml": (GRAPHML, read_topology),
    "ns3": (NS3, read_topology),
    "repetita": (REPETITA, read_topology),
    "sizes": (SIZES, read_sizes),
    "bare sizes": (BARE_SIZES, read_sizes),
    "flows": (FLOWS, read_flows),
    "hpcc": (HPCC, read_flows),
    "htsim": (HTSIM, read_flows),
    "matrix": (MATRIX, read_matrix),
    "grid": (GRID, read_matrix),
    "demands": (DEMANDS, read_matrix),
    "workload": (WORKLOAD, read_workload),
}


def saved(folder, content, name="file"):
    """Write a file with no suffix, so that only its content can tell its format."""
    path = folder / name
    path.unlink(missing_ok=True)  # writing over a file makes ext4 wait for the disk
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)
