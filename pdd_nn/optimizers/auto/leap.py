"""Taking guides that have come to rest into better basins."""

from dataclasses import replace

import numpy as np

from pdd_nn.core.optimizer import Exchange
from pdd_nn.core.tensors import Array, rows
from pdd_nn.optimizers.auto.guides import Guides, probed_variables
from pdd_nn.optimizers.auto.survey import Survey, best_probes, parabolas

_ELSEWHERE = 0.01  # a nearer place is taken to be in the same basin
_WIDTH_AFTER = 0.005


def leap(survey: Survey, guides: Guides) -> Exchange[Guides]:
    """Probe each variable where other points have settled, and then at the bottom of the parabola.

    Through three local minima, the parabola follows the trend beneath the ripples. A guide that finds no
    better basin is spent.
    """
    rng, here, resting = survey.run.rng, survey.here, guides.resting()
    offsets = _to_other_basins(survey) * (resting[:, None] & probed_variables(survey.run.problem))
    losses, _ = yield from survey.probe(offsets)
    bottom = (here + parabolas(offsets, losses, 1)[0]).clip(*survey.edges) - here
    bottom = np.where(abs(bottom) > _ELSEWHERE, bottom, 0)[None]
    bottom_losses, _ = yield from survey.probe(bottom)

    step = best_probes(np.vstack([offsets, bottom]), np.vstack([losses, bottom_losses])) * guides.movable()
    members, drift = yield from survey.drift(np.stack([step, step * rng.integers(2, size=step.shape)]))
    width = np.where(resting, _WIDTH_AFTER * (abs(drift).max(1) > _ELSEWHERE), guides.width)
    return replace(guides, members=members, width=width, drift=guides.drift * ~resting[:, None])


def _to_other_basins(survey: Survey) -> Array:
    """(2, k, n_var): to a member's or another guide's value, and if there is room as far the other way."""
    rng, here, k = survey.run.rng, survey.here, len(survey.here)

    def to_guide() -> Array:
        others = (np.arange(k)[:, None] + rng.integers(1, k, size=here.shape)) % k
        return np.take_along_axis(here, others, 0) - here

    def first_usable(*options: Array, taken: Array | float = 0) -> Array:
        """A random place, if none is."""
        usable = [
            (np.minimum(abs(option), abs(option - taken)) > _ELSEWHERE)
            & (here + option == (here + option).clip(*survey.edges))
            for option in options
        ]
        return np.select(usable, options, rng.random(here.shape) - here)

    members = rows(survey.population.X, rng.integers(len(survey.population), size=k))
    first = first_usable(survey.places(members) - here, to_guide(), to_guide())
    return np.stack([first, first_usable(-first, to_guide(), to_guide(), 2 * first, taken=first)])
