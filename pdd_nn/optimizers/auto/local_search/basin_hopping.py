"""Basin hopping, which takes converged guides to better local minima.

After Wales and Doye, Journal of Physical Chemistry A 101(28), 1997. Here only improvements are accepted, and
the perturbations come from other points' values.
"""

from dataclasses import replace

import numpy as np

from pdd_nn.core.optimizer import Exchange
from pdd_nn.core.tensors import Array, rows
from pdd_nn.optimizers.auto.local_search.finite_differences import Neighbourhood, best_probes, parabolas
from pdd_nn.optimizers.auto.local_search.guides import Guides, probed_variables

_BASIN_RADIUS = 0.01  # tuned: a nearer place is taken to be in the same basin
_STEP_SIZE_AFTER_HOP = 0.005  # tuned


def basin_hopping(neighbourhood: Neighbourhood, guides: Guides) -> Exchange[Guides]:
    """Probe each variable where other points have converged, and then at the vertex of the parabola.

    Through three local minima, the parabola follows the trend beneath the ripples. A guide that finds no
    better basin is due for a restart.
    """
    rng, centres, converged = neighbourhood.run.rng, neighbourhood.centres, guides.converged()
    probed = converged[:, None] & probed_variables(neighbourhood.run.problem)
    offsets = _to_other_basins(neighbourhood) * probed
    losses, _ = yield from neighbourhood.probe(offsets)
    vertex = (centres + parabolas(offsets, losses, 1)[0]).clip(*neighbourhood.bounds) - centres
    vertex = np.where(abs(vertex) > _BASIN_RADIUS, vertex, 0)[None]
    vertex_losses, _ = yield from neighbourhood.probe(vertex)

    step = best_probes(np.vstack([offsets, vertex]), np.vstack([losses, vertex_losses])) * guides.movable()
    members, drift = yield from neighbourhood.drift(np.stack([step, step * rng.integers(2, size=step.shape)]))
    has_hopped = abs(drift).max(1) > _BASIN_RADIUS
    step_size = np.where(converged, _STEP_SIZE_AFTER_HOP * has_hopped, guides.step_size)
    return replace(guides, members=members, step_size=step_size, drift=guides.drift * ~converged[:, None])


def _to_other_basins(neighbourhood: Neighbourhood) -> Array:
    """(2, k, n_var): to a member's or another guide's value, and if there is room as far the other way."""
    rng, centres, k = neighbourhood.run.rng, neighbourhood.centres, len(neighbourhood.centres)

    def to_guide() -> Array:
        others = (np.arange(k)[:, None] + rng.integers(1, k, size=centres.shape)) % k
        return np.take_along_axis(centres, others, 0) - centres

    def first_usable(*options: Array, taken: Array | float = 0) -> Array:
        """A random place, if none is."""
        usable = [
            (np.minimum(abs(option), abs(option - taken)) > _BASIN_RADIUS)
            & (centres + option == (centres + option).clip(*neighbourhood.bounds))
            for option in options
        ]
        return np.select(usable, options, rng.random(centres.shape) - centres)

    members = rows(neighbourhood.population.X, rng.integers(len(neighbourhood.population), size=k))
    first = first_usable(neighbourhood.normalised(members) - centres, to_guide(), to_guide())
    return np.stack([first, first_usable(-first, to_guide(), to_guide(), 2 * first, taken=first)])
