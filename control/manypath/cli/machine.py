"""`manypath doctor` and `manypath clean`."""

import shutil
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from manypath.cli.common import JsonFlag, messages, print_json, results
from manypath.drivers import p4build
from manypath.errors import InputError, ManypathError
from manypath.fabric import support
from manypath.fabric.by_hand import shell
from manypath.fabric.sandbox import running
from manypath.resources import resource_dir
from manypath.schemes.interface import Needs
from manypath.text.spec import unknown

_PATIENCE_S = 20
"""For the trial of an engine, which ends as soon as its flows have."""


def doctor(
    as_json: JsonFlag = False,
    install_shell: Annotated[
        bool, typer.Option("--install-shell", help="Install p4runtime-shell now, not on first use.")
    ] = False,
    require: Annotated[
        str | None,
        typer.Option(metavar="ENGINE", help="Fail unless a tiny experiment works on it."),
    ] = None,
) -> None:
    """Say which engines can run, and what the others lack."""
    if install_shell:
        shell.install()
    engines = {engine: support.missing(engine) for engine in support.ENGINES}
    if require is not None and require not in engines:
        raise InputError(f"--require: {unknown('engine', require, engines)}")
    chosen = next(name for name, lacks in engines.items() if not lacks and name != "packet")
    stale = p4build.stale(resource_dir("p4src"))
    extras = {
        "live mptcp": support.missing_for(Needs(subflows=2)),
        "manypath shell": [] if shell.is_installed() else ["a download, made on first use"],
        "make p4": [] if shutil.which(p4build.COMPILER) else ["p4c (install p4lang-p4c)"],
        "compiled P4": [f"`make p4`, since {name}.p4 has changed" for name in stale],
    }
    if as_json:
        print_json({"format": 1, "auto": chosen, "engines": engines, "extras": extras})
    else:
        _print_findings(engines | extras, chosen)
    if require is not None and engines[require]:
        raise ManypathError(f"the {require} engine needs {'; '.join(engines[require])}")
    if require is not None:
        _try_engine(require)


def _try_engine(engine: str) -> None:
    """Send two small flows across three switches, as `manypath run` would."""
    try:  # These are slow to import, and an incomplete copy of the package shows here.
        import manypath.cli.run  # noqa: F401
        from manypath.experiment import api
    except ImportError as error:
        raise ManypathError(f"this installation is incomplete: {error}") from None
    with TemporaryDirectory(prefix="manypath-") as folder:
        stored = api.run(
            out=folder,
            report=False,
            engine=engine,
            topo="leafspine:leaves=2:spines=1:hosts=1",
            scheme="ecmp",
            sizes="fixed:5kB",
            arrivals="once",
            duration=_PATIENCE_S,
        )
        [run] = stored.runs
        if run.error:
            raise ManypathError(f"a small experiment on {engine} failed: {run.error}")
        if not (arrived := int(run.flows().delivered_bytes.sum())):
            raise ManypathError(f"a small experiment ran on {engine}, but no byte arrived")
    messages.print(f"A small experiment on {engine} delivered {arrived:,} bytes.")


def _print_findings(findings: dict[str, list[str]], chosen: str) -> None:
    for name, lacks in findings.items():
        results.print(f"{name:<16}{'needs' if lacks else 'ready'}")
        for lack in lacks:
            results.print(f"{'':<18}{lack}", soft_wrap=True)
    results.print(f"\n--engine auto picks {chosen}.")


def clean() -> None:
    """Remove the records of fabrics that were killed. Fabrics that still run are left alone.

    A killed fabric leaves nothing else: its processes and interfaces end with its namespaces.
    """
    removed = running.remove_stale()
    for path in removed:
        results.print(f"removed {path}", soft_wrap=True)
    if not removed:
        results.print("nothing to clean")
