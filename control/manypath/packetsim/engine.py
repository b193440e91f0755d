"""Run a trial on the packet engine."""

from manypath.packetsim.alone import idle_completion_s
from manypath.packetsim.simulation import Simulation
from manypath.trial import Outcome, Progress, Trial


def run(trial: Trial, progress: Progress | None = None) -> Outcome:
    """The same trial always gives the same outcome."""
    with Simulation(trial) as simulation:
        outcome = simulation.play(progress or (lambda _: None))
    outcome.warnings += simulation.world.warnings
    outcome.idle_completion = idle_completion_s
    return outcome
