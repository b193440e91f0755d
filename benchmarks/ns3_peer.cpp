// Endless Reno flows on ns-3's TCP, IPv4 and point-to-point links. Stock ns-3 cannot hash flows
// over paths, so each node looks the two addresses up in a table.
#include <unistd.h>

#include <unordered_map>

#include "peer_input.h"

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static const uint32_t SEGMENT_BYTES = 1448;
static unsigned long data_packets;

static uint64_t pair_of(Ipv4Address src, Ipv4Address dst) {
    return uint64_t(src.Get()) << 32 | dst.Get();
}

class ByAddresses : public Ipv4RoutingProtocol {
  public:
    Ptr<Ipv4Route> uplink; // only a host has one
    std::unordered_map<uint64_t, Ptr<Ipv4Route>> onward;

    Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header &, Ptr<NetDevice>,
                               Socket::SocketErrno &error) override {
        error = Socket::ERROR_NOTERROR;
        return uplink;
    }
    bool RouteInput(Ptr<const Packet> packet, const Ipv4Header &ip, Ptr<const NetDevice>,
                    UnicastForwardCallback forward, MulticastForwardCallback,
                    LocalDeliverCallback deliver, ErrorCallback) override {
        if (uplink) deliver(packet, ip, 1);
        else forward(onward.at(pair_of(ip.GetSource(), ip.GetDestination())), packet, ip);
        return true;
    }
    void NotifyInterfaceUp(uint32_t) override {}
    void NotifyInterfaceDown(uint32_t) override {}
    void NotifyAddAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void NotifyRemoveAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void SetIpv4(Ptr<Ipv4>) override {}
    void PrintRoutingTable(Ptr<OutputStreamWrapper>, Time::Unit) const override {}
};

// The address of the interface on which a link starts.
static Ipv4Address address_of(int link) {
    return Ipv4Address((10 << 24) + 4 * (link / 2) + 1 + link % 2);
}

static void keep_sending(Ptr<Socket> socket, uint32_t) {
    const uint32_t chunk = 32 * SEGMENT_BYTES;
    while (socket->GetTxAvailable() >= chunk && socket->Send(Create<Packet>(chunk)) > 0) continue;
}

static void keep_reading(Ptr<Socket> socket) {
    while (socket->Recv()) continue;
}

static void count_data(Ptr<const Packet> payload, const TcpHeader &, Ptr<const TcpSocketBase>) {
    data_packets += payload->GetSize() > 0;
}

static void on_accept(Ptr<Socket> socket, const Address &) {
    socket->SetRecvCallback(MakeCallback(keep_reading));
    socket->TraceConnectWithoutContext("Rx", MakeCallback(count_data));
}

static void open_flow(Ptr<Node> sender, Ptr<Node> receiver, Ipv4Address address) {
    Ptr<Socket> listener = Socket::CreateSocket(receiver, TcpSocketFactory::GetTypeId());
    listener->Bind(InetSocketAddress(address, 5001));
    listener->Listen();
    listener->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address &>(),
                                MakeCallback(on_accept));
    Ptr<Socket> socket = Socket::CreateSocket(sender, TcpSocketFactory::GetTypeId());
    socket->SetSendCallback(MakeCallback(keep_sending));
    socket->Connect(InetSocketAddress(address, 5001));
}

int main() {
    Scenario s = read_scenario();
    Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpLinuxReno"));
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(SEGMENT_BYTES));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 20));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 20));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(10)));

    NodeContainer nodes(s.switches + s.hosts);
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.Install(nodes);
    std::vector<Ptr<ByAddresses>> tables;
    for (uint32_t node = 0; node < nodes.GetN(); node++) {
        tables.push_back(CreateObject<ByAddresses>());
        nodes.Get(node)->GetObject<Ipv4>()->SetRoutingProtocol(tables.back());
    }

    PointToPointHelper cable;
    cable.DisableFlowControl();
    cable.SetDeviceAttribute("DataRate", DataRateValue(DataRate(uint64_t(s.rate_bps))));
    cable.SetChannelAttribute("Delay", TimeValue(Seconds(s.delay_s)));
    std::vector<Ptr<Ipv4Route>> routes;
    NetDeviceContainer ends;
    for (int link = 0; link < int(s.links.size()); link++) {
        int src = s.links[link].src;
        if (link % 2 == 0) ends = cable.Install(nodes.Get(src), nodes.Get(s.links[link].dst));
        auto device = DynamicCast<PointToPointNetDevice>(ends.Get(link % 2));
        device->GetQueue()->SetMaxSize(
            QueueSize(PACKETS, src < s.switches ? s.buffer_packets : 2000));
        Ptr<Ipv4> ip = nodes.Get(src)->GetObject<Ipv4>();
        uint32_t interface = ip->AddInterface(device);
        ip->AddAddress(interface, Ipv4InterfaceAddress(address_of(link), Ipv4Mask("/30")));
        ip->SetUp(interface);
        routes.push_back(Create<Ipv4Route>());
        routes.back()->SetSource(address_of(link));
        routes.back()->SetGateway(address_of(link ^ 1));
        routes.back()->SetOutputDevice(device);
        if (src >= s.switches) tables[src]->uplink = routes.back();
    }

    for (const auto &flow : s.flows) {
        for (const auto &path : {flow.there, flow.back})
            for (int link : path)
                tables[s.links[link].src]
                    ->onward[pair_of(address_of(path.front()), address_of(path.back() ^ 1))] =
                    routes[link];
        int first = flow.there.front(), last = flow.there.back();
        Simulator::ScheduleNow(open_flow, nodes.Get(s.links[first].src),
                               nodes.Get(s.links[last].dst), address_of(last ^ 1));
    }
    Simulator::Stop(Seconds(s.duration_s));
    report(Simulator::Run, data_packets);
    _exit(0); // taking a large network apart takes longer than running it
}
