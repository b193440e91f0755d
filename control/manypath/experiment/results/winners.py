"""The schemes that cannot be told from the best, with one risk for the whole table.

This is a model confidence set (Hansen, Lunde and Nason, Econometrica 2011). While the schemes that
are left cannot all be equal, by Simes's test over their pairs, the most clearly beaten one goes.
"""

from collections.abc import Mapping, Sequence

from manypath.experiment.results.intervals import RISK


def unbeaten(names: Sequence[str], leads: Mapping[tuple[str, str], float]) -> list[str]:
    """`leads` has the p-value of every pair, by the name of the one ahead and the one behind."""
    left = list(names)
    pairs = sorted(leads, key=lambda pair: leads[pair])
    while any(leads[pair] <= RISK * rank / len(pairs) for rank, pair in enumerate(pairs, start=1)):
        # Schemes with the very same figures go together.
        leader, least = pairs[0][0], leads[pairs[0]]
        beaten = {pair[1] for pair in pairs if pair[0] == leader and leads[pair] == least}
        left = [name for name in left if name not in beaten]
        pairs = [pair for pair in pairs if beaten.isdisjoint(pair)]
    return left
