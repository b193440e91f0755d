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

NODE_LINK = """{"directed": true, "multigraph": false, "graph": {"capacity_unit": "Mbps"},
 "nodes": [{"id": 7, "name": "hub"}, {"id": "pc", "type": "Server"}, {"id": [0, 1], "role": "gpu"}],
 "edges": [{"source": "pc", "target": 7, "capacity": 2.5, "delay_ms": 1.5},
           {"source": 7, "target": "pc", "capacity": 40, "delay_ms": 1.5},
           {"source": [0, 1], "target": 7, "capacity": "1G", "delay": "2us"},
           {"source": 7, "target": [0, 1], "capacity": "1G", "delay": "2us"}]}
"""

DOT = """/* two racks */
digraph "my net" {
  graph [delay_unit=us]; node [type=host]; edge [capacity="2.5Gbps", delay=3]
  h2; h1 [id=1, ip="10.0.0.1"]
  subgraph cluster_core { node [type=switch]; s1; "s 2" [label=<<b>two</b>>] }
  h1 -> s1 -> h1; h2:e -> "s 2" [dir=both]  // the hosts
  s1 -> "s 2" [capacity="40Gbps"]
  "s 2" -> {s1} [capacity="10Gbps"]
}
"""

HTSIM_TOPO = """Nodes 8
Tiers 3
Podsize 4

Tier 0
Downlink_speed_Gbps 100
Radix_Down 2
Radix_Up 2
Downlink_Latency_ns 500
Switch_Latency_ns 200

Tier 1
Downlink_speed_Gbps 100
Radix_Down 2
Radix_Up 4
Downlink_Latency_ns 1000
Oversubscribed 4

Tier 2
Downlink_speed_Gbps 12.5
Radix_Down 4
Downlink_Latency_ns 2000
Bundle 2
"""

SIMAI = """7 2 1 2 7 H100
4 5 6
0 4 2400Gbps 0.000025ms 0
1 4 2400Gbps 0.000025ms 0
0 5 400Gbps 0.0005ms 0
1 6 400Gbps 0.0005ms 0
2 5 400Gbps 0.0005ms 0
3 6 400Gbps 0.0005ms 0
5 6 800Gbps 0.0005ms 0.25
"""

NETBENCH = """# Details
|V|=4
|E|=6
ToRs=set(3, 1)
Servers=set(1, 3)
Switches=set(0,2)

0 1
1 0
0 2
2 3
3 2
2 0
"""

FLOODNS = """num_nodes=4
num_undirected_edges=3
switches=incl_range(0,1)
switches_which_are_tors=set(0,1)
servers=set(2,3)
undirected_edges=set(0-1,0-2,1-3)
link_data_rate_bit_per_ns=map(0->1: 0.5, 1->0: 2, 0->2: 10, 2->0: 10, 1->3: 10, 3->1: 10)
"""

SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = KBITPERSEC
)
NODES (
  e0 ( -1.50 2.00 )
  e1 ( 3.00 4.00 )
  e2
)
LINKS (
  L1 ( e0 e1 ) 2500.00 0.00 1.00 0.00 ( 9000.00 5.00 )
  L2 ( e1 e2 ) 0.00 0.00 1.00 0.00 ( 622.00 9.00 155.00 5.00 )
)
DEMANDS (
  D1 ( e0 e2 ) 4 2000.00 UNLIMITED
  D2 ( e1 e0 ) 1 2.5005 3
  D3 ( e0 e1 ) 1 1.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P1 ( L1 L2 )
  )
)
"""

SNDLIB_XML = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network"><meta><unit>KBITPERSEC</unit></meta>
<networkStructure><nodes><node id="e0"/><node id="e1"/><node id="e2"/></nodes><links>
<link id="L1"><source>e0</source><target>e1</target>
<preInstalledModule><capacity>2500.0</capacity></preInstalledModule></link>
<link id="L2"><source>e1</source><target>e2</target><additionalModules>
<addModule><capacity>622.0</capacity></addModule><addModule><capacity>155.0</capacity></addModule>
</additionalModules></link></links></networkStructure><demands>
<demand id="D1"><source>e0</source><target>e2</target>
<routingUnit>4</routingUnit><demandValue>2000.0</demandValue></demand>
<demand id="D2"><source>e1</source><target>e0</target><demandValue>2.5005</demandValue></demand>
<demand id="D3"><source>e0</source><target>e1</target><demandValue>1.0</demandValue></demand>
</demands></network>
"""

CONTAINERLAB = """name: two
topology:
  defaults: {kind: linux, exec: ["touch ran"]}
  kinds:
    linux: {image: alpine}
  groups:
    fabric: &nos {kind: nokia_srlinux}
  nodes:
    no:
    web10:
    leaf: {group: fabric}
    spine: {<<: *nos}
    r1: {image: "frrouting/frr:9"}
    grafana:
  links:
    - endpoints: ["no:eth1", "leaf:e1-1"]
    - endpoints: [leaf:e1-2, spine:e1-1]
    - type: veth
      endpoints:
        - {node: spine, interface: e1-2}
        - {node: r1, interface: eth1}
    - endpoints: ["r1:eth2", "web10:eth1"]
    - endpoints: ["leaf:e1-9", "host:leaf9"]
    - {type: dummy, endpoint: {node: r1, interface: d0}}
"""

SCHEDULE = "0,3,1,2500,0,,\n1,1,12,40,1500000,,second\n2,12,3,7000000,2000000000,,\n"
COFLOW = "16 2\n1 0 2 0 1 1 3:0.5\n2 1500 2 4 5 2 5:4.0 7:1.25\n"
LINES = "9 1000 8000000 2500.5 0 0 0 0 0\n0 3000 0 0.5 0 0 0 0 64\n"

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


def read_three_racks(spec):
    return load_matrix(spec, load_topology("leafspine:3")).round(6).tolist()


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
    "node-link": (NODE_LINK, read_topology),
    "dot": (DOT, read_topology),
    "htsim topology": (HTSIM_TOPO, read_topology),
    "simai": (SIMAI, read_topology),
    "netbench": (NETBENCH, read_topology),
    "floodns": (FLOODNS, read_topology),
    "sndlib": (SNDLIB, read_topology),
    "sndlib xml": (SNDLIB_XML, read_topology),
    "containerlab": (CONTAINERLAB, read_topology),
    "schedule": (SCHEDULE, read_flows),
    "coflow": (COFLOW, read_flows),
    "lines": (LINES, read_three_racks),
    "sndlib demands": (SNDLIB, read_matrix),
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
