"""`manypath show presets`."""

from manypath.cli.common import JsonFlag, print_json, results
from manypath.cli.show import FORMAT
from manypath.experiment.settings.presets import shipped_presets


def presets(as_json: JsonFlag = False) -> None:
    """List the kinds of datacenter that --preset takes, with the sources of their numbers."""
    found = shipped_presets()
    if as_json:
        print_json({"format": FORMAT, "presets": [vars(each) for each in found]})
        return
    for each in found:
        flags = (f"--{key.replace('_', '-')} {value}" for key, value in each.settings.items())
        results.print(f"{each.name}: {each.about}", style="bold")
        results.print(" ".join(flags), soft_wrap=True)
        results.print(f"{each.source}\n", style="dim")
