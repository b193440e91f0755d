"""The `manypath` command. Only the module of the command that runs is imported."""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, NamedTuple

import typer

from manypath.cli.help import GroupedHelp
from manypath.errors import InputError, ManypathError


class Command(NamedTuple):
    """A line of help, and `module:function` or further commands."""

    summary: str
    target: "str | Mapping[str, Command]"


COMMANDS = {
    "run": Command("Compare schemes on the same traffic.", "run:run"),
    "up": Command("Start a live fabric with the Mininet prompt.", "live:up"),
    "trace": Command("Follow one packet through the P4, switch by switch.", "trace:trace"),
    "shell": Command("Open p4runtime-shell on a switch of the running fabric.", "live:shell"),
    "probe": Command("Read each path's utilisation and queues on a PFLBS fabric.", "live:probe"),
    "plan": Command(
        "Run one algorithm alone, with no network.",
        {
            "trees": Command("Search for TPM's VLAN trees.", "plan.trees:trees"),
            "weights": Command("Find SDTE's PEFT link weights.", "plan.splits:weights"),
            "logit": Command("Find MLB's next-hop probabilities.", "plan.splits:logit"),
            "allocate": Command("Place demands as LESSOR does.", "plan.allocate:allocate"),
            "paths": Command("List PFLBS's port addresses.", "plan.paths:paths"),
        },
    ),
    "show": Command(
        "Show what was understood of a spec or a file.",
        {
            "topo": Command("A topology.", "show:topo"),
            "sizes": Command("A size distribution.", "show:sizes"),
            "flows": Command("A flow list.", "show:flows"),
            "matrix": Command("A traffic matrix.", "show:matrix"),
            "schemes": Command("The schemes, their engines and options.", "show_schemes:schemes"),
            "options": Command("Generators, patterns, jobs, transports.", "show_options:options"),
            "presets": Command("Kinds of datacenter, for --preset.", "show_presets:presets"),
        },
    ),
    "report": Command("Rebuild the report from stored results.", "report:report"),
    "reproduce": Command("Run a paper's evaluation and check its claims.", "reproduce:reproduce"),
    "switch": Command("Run one embedded switch, with simple_switch_grpc's flags.", "main:_listed"),
    "doctor": Command("Say which engines can run, and what the others lack.", "machine:doctor"),
    "clean": Command("Remove what a killed run left behind.", "machine:clean"),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 when done, 2 for bad input and 1 for anything else."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["switch"]:
        # Its flags include a bare `--`, which typer would swallow.
        from manypath.switch import standalone

        sys.exit(standalone.main(words[1:]))
    gc.set_threshold(100_000)  # The default spends a tenth of start-up on finding no garbage.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app = _build(COMMANDS, words or _words_to_complete(), completes=True)
        app.callback()(_top)
        status = app(words, prog_name="manypath")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (ManypathError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except SystemExit as stop:
        status = stop.code
    if status == _INTERRUPTED:
        print("interrupted", file=sys.stderr)
        status = 1
    sys.exit(status)


_INTERRUPTED = 130  # what typer makes of Ctrl-C


def _words_to_complete() -> list[str]:
    """Those after the program's name, where the shell asks for completions."""
    line = os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS", "")
    return line.split()[1:] if "_MANYPATH_COMPLETE" in os.environ else []


def _build(
    commands: Mapping[str, Command], words: Sequence[str], completes: bool = False
) -> typer.Typer:
    # Help in boxes would take twice as long to appear.
    app = typer.Typer(
        add_completion=completes,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, (summary, target) in commands.items():
        chosen = name in words[:1]
        if not isinstance(target, str):
            app.add_typer(_build(target, words[1:] if chosen else []), name=name, help=summary)
        else:
            app.command(name, cls=GroupedHelp, short_help=summary)(
                _load(target) if chosen else _listed
            )
    return app


def _load(target: str) -> Callable[..., None]:
    module, function = target.split(":")
    command: Callable[..., None] = getattr(
        importlib.import_module(f"{__package__}.{module}"), function
    )
    return command


def _listed() -> None:
    """Stands in the help for a command that is not the one being run."""
    raise InputError("put the command's name first")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"manypath {version('manypath')}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Which multipath scheme is best on your topology and traffic, and how far from the optimum?"""
