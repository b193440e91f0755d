"""Help with its flags in groups, by what the user is deciding."""

from typing import Any

from typer.core import TyperCommand

HEADINGS = (
    "What to compare",
    "On which network",
    "With what traffic",
    "Over which transport",
    "What goes wrong",
    "How long, and how sure",
    "Where it runs, and what is kept",
    "Only for sim",
)


class GroupedHelp(TyperCommand):
    """A flag stands under the heading that it names as its `rich_help_panel`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {name: [] for name in ("Arguments", *HEADINGS, "Options")}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or plain
                is_its_subject = heading.endswith(f" {parameter.name}")
                groups[heading].insert(0 if is_its_subject else len(groups[heading]), record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=26)
