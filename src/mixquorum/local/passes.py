"""One pass over a site's rows, in chunks that threads can share."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.families import Tally
from mixquorum.mixture import Mixture

# Fixed, so that the order of summation, and so the result, does not depend on the threads.
CHUNK_ROWS = 2**15


@dataclass(frozen=True, eq=False)
class Rows:
    """A site's checked rows, their weights, and the threads that may work on them."""

    values: Floats
    weights: Floats | None = None
    executor: Executor | None = None

    @property
    def total(self) -> float:
        """The number of rows, counting each by its weight."""
        return float(len(self.values) if self.weights is None else self.weights.sum())

    def tally(self, mixture: Mixture) -> Tally:
        """The E-step."""

        def tally_chunk(start: int) -> Tally:
            chunk = slice(start, start + CHUNK_ROWS)
            weights = None if self.weights is None else self.weights[chunk]
            return mixture.tally(self.values[chunk], weights)

        if len(self.values) <= CHUNK_ROWS:
            return tally_chunk(0)
        apply = map if self.executor is None else self.executor.map
        parts = apply(tally_chunk, range(0, len(self.values), CHUNK_ROWS))
        likelihoods, counts, sums = zip(*parts, strict=True)
        return Tally(sum(likelihoods), np.sum(counts, axis=0), np.sum(sums, axis=0))
