"""`manypath run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from manypath.cli import completion
from manypath.cli.help import HEADINGS
from manypath.cli.table import exit_status, present, showing_progress
from manypath.experiment.running.sweep import run_experiment
from manypath.experiment.settings.experiments import load_experiment


def _flag(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **more
    )


_WHAT, _NETWORK, _TRAFFIC, _HOSTS, _FAULTS, _SURE, _OUTPUT, _SIM = HEADINGS

Several = list[str] | None
OutFlag = Annotated[Path | None, _flag(_OUTPUT, "DIR", "Default: a new folder under results/.")]
ResumeFlag = Annotated[bool, _flag(_OUTPUT, None, "Run only what --out lacks.", "--resume")]
JobsFlag = Annotated[int | None, _flag(_OUTPUT, "N", "Simulations at once. Default: every core.")]
ClusterFlag = Annotated[str | None, _flag(_OUTPUT, "ADDRESS", "Simulate on this Dask scheduler.")]
NoReportFlag = Annotated[bool, _flag(_OUTPUT, None, "Write no report.html.", "--no-report")]


def run(
    experiment: Annotated[
        Path | None,
        typer.Argument(metavar="[EXPERIMENT.toml]", help="A file, or a ready-made one's name."),
    ] = None,
    topo: Annotated[
        Several,
        _flag(
            _NETWORK,
            "SPEC",
            "A generator or a file. Default: fattree:4.",
            autocompletion=completion.topologies,
        ),
    ] = None,
    scheme: Annotated[
        Several,
        _flag(
            _WHAT,
            "SPEC,...",
            "Names or .py files. Default: spf,ecmp.",
            autocompletion=completion.schemes,
        ),
    ] = None,
    engine: Annotated[Several, _flag(_WHAT, "NAME", "auto, bmv2, embedded, packet or sim.")] = None,
    baseline: Annotated[
        str | None, _flag(_WHAT, "SPEC", "Default: ecmp, or the first scheme.")
    ] = None,
    rank_by: Annotated[
        str | None, _flag(_WHAT, "KEY", "Default: job_time_s, fct_mean_s or throughput_bps.")
    ] = None,
    seed: Annotated[int | None, _flag(_SURE, "N", "The first seed. Default: 1.")] = None,
    repeat: Annotated[
        int | None, _flag(_SURE, "N", "How many seeds. Default: 1, or up to 50 for --precision.")
    ] = None,
    pattern: Annotated[
        Several, _flag(_TRAFFIC, "SPEC", "Who sends to whom. Default: stride.")
    ] = None,
    sizes: Annotated[
        Several, _flag(_TRAFFIC, "SPEC", "Default: one endless flow per pair.")
    ] = None,
    arrivals: Annotated[
        Several, _flag(_TRAFFIC, "SPEC", "When flows start. Default: poisson.")
    ] = None,
    load: Annotated[Several, _flag(_TRAFFIC, "SHARE", "The load offered, such as 0.6.")] = None,
    flows: Annotated[
        Several, _flag(_TRAFFIC, "FILE", "A flow list or a trace, run until done.")
    ] = None,
    traffic: Annotated[Several, _flag(_TRAFFIC, "FILE", "A file of the settings above.")] = None,
    duration: Annotated[Several, _flag(_SURE, "TIME", "Default: 10 s.")] = None,
    drain: Annotated[Several, _flag(_SURE, "TIME", "Extra time for flows to finish.")] = None,
    link_rate: Annotated[
        Several, _flag(_NETWORK, "RATE", "Default: what the engine holds.")
    ] = None,
    link_delay: Annotated[Several, _flag(_NETWORK, "TIME", "Default: 50us.")] = None,
    fail: Annotated[
        Several, _flag(_FAULTS, "WHAT@START[..END]", "Fail a link, as a0-c0@2..5, or a switch.")
    ] = None,
    buffer: Annotated[
        Several,
        _flag(
            _NETWORK,
            "SIZE",
            "Each queue: 150 (packets, TCP's default), 300kB, 10us. Or 32MB:shared.",
        ),
    ] = None,
    header_bytes: Annotated[Several, _flag(_SIM, "N", "Per frame. Default: 66.")] = None,
    control_delay: Annotated[
        Several, _flag(_FAULTS, "TIME", "sim, packet: from order to effect.")
    ] = None,
    tolerance: Annotated[Several, _flag(_SIM, "SHARE", "Faster, with rates this far off.")] = None,
    congestion_control: Annotated[
        Several, _flag(_HOSTS, "NAME", "reno, cubic or dctcp. Default: reno.")
    ] = None,
    pcap: Annotated[
        bool, _flag(_OUTPUT, None, "Capture every link. Not on sim.", "--pcap")
    ] = False,
    no_optimum: Annotated[bool, _flag(_OUTPUT, None, "Solve no LP.", "--no-optimum")] = False,
    out: OutFlag = None,
    resume: ResumeFlag = False,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    no_report: NoReportFlag = False,
    as_json: Annotated[bool, _flag(_OUTPUT, None, "Print summary.json.", "--json")] = False,
    warmup: Annotated[
        Several, _flag(_SURE, "TIME", "The first part of the duration, not measured.")
    ] = None,
    min_rto: Annotated[
        Several, _flag(_HOSTS, "TIME", "TCP's shortest timeout (200ms), or others' fixed one.")
    ] = None,
    ecn_threshold: Annotated[
        Several, _flag(_NETWORK, "SIZE", "packet, embedded: as 65, 100kB or 100kB..400kB:max=0.2.")
    ] = None,
    capture: Annotated[Several, _flag(_OUTPUT, "NODE-NODE", "packet: capture this link.")] = None,
    collective: Annotated[
        Several, _flag(_TRAFFIC, "SPEC", "A job, as allreduce:size=64MB. Several run at once.")
    ] = None,
    degrade: Annotated[
        Several,
        _flag(_FAULTS, "LINK@START[..END]:...", "Unannounced, as e0-a0@2:rate=10%:loss=0.01."),
    ] = None,
    precision: Annotated[
        str | None, _flag(_SURE, "SHARE", "Add seeds until changes are known this well, as 3%.")
    ] = None,
    preset: Annotated[
        Several,
        _flag(
            _NETWORK,
            "NAME",
            "A kind of datacenter. See `show presets`.",
            autocompletion=completion.presets,
        ),
    ] = None,
    mtu: Annotated[
        Several, _flag(_HOSTS, "BYTES", "TCP's IP packet (1500), or others' payload (4096).")
    ] = None,
    host_queue: Annotated[
        Several, _flag(_HOSTS, "KIND", "packet: fifo, the default, or fair.")
    ] = None,
    threads: Annotated[
        int | None, _flag(_OUTPUT, "N", "packet: for each run. Default: the free cores.")
    ] = None,
    transport: Annotated[
        Several,
        _flag(
            _HOSTS,
            "SPEC",
            "tcp, the default, or on packet uet or roce, as roce:recovery=selective:qps=4.",
        ),
    ] = None,
    receive_window: Annotated[
        Several, _flag(_HOSTS, "SIZE", "packet: the most that TCP has outstanding, as 64KiB.")
    ] = None,
) -> None:
    """Compare schemes on the same traffic.

    Flags override the experiment file. Give a flag several times to sweep its values.

    \b
    Three schemes on a small fat-tree, with real packets where possible:
      manypath run --scheme ecmp,tpm,pflbs
    Web search traffic at 100 Gb/s, with five seeds:
      manypath run --preset dctcp-100g --scheme ecmp,hula \\
          --traffic websearch --duration 20ms --repeat 5
    An all-reduce of sprayed packets, over one slow link:
      manypath run --preset uet-400g --scheme ecmp,reps,adaptive \\
          --collective allreduce:8MB:placement=spread --degrade a0-c0@0:rate=25%
    """
    planned = load_experiment(
        experiment,
        topo=topo,
        scheme=scheme,
        engine=engine,
        baseline=baseline,
        rank_by=rank_by,
        seed=seed,
        repeat=repeat,
        precision=precision,
        preset=preset,
        pattern=pattern,
        sizes=sizes,
        arrivals=arrivals,
        load=load,
        flows=flows,
        collective=collective,
        traffic=traffic,
        duration=duration,
        warmup=warmup,
        drain=drain,
        link_rate=link_rate,
        link_delay=link_delay,
        fail=fail,
        degrade=degrade,
        buffer=buffer,
        transport=transport,
        mtu=mtu,
        host_queue=host_queue,
        receive_window=receive_window,
        header_bytes=header_bytes,
        control_delay=control_delay,
        tolerance=tolerance,
        congestion_control=congestion_control,
        min_rto=min_rto,
        ecn_threshold=ecn_threshold,
        capture=",".join(capture) if capture else None,
        pcap=pcap or None,
        optimum=False if no_optimum else None,
    )
    with showing_progress() as observer:
        stored = run_experiment(
            planned,
            out,
            jobs=jobs,
            cluster=cluster,
            resume=resume,
            observer=observer,
            threads=threads,
        )
    present(stored, as_json, with_report=not no_report)
    raise typer.Exit(exit_status(stored))
