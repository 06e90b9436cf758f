"""Clean a mix of the traces that a solver's rounding leaves."""

import numpy as np
from scipy import linalg

from assortopt.planning.choice_lp import ChoiceLP, Mix

_NOISE = 1e-6
# Both steps are dense, so they leave larger mixes as the solver gave them.
_MOST_ENTRIES = 10_000_000


def tidy(lp: ChoiceLP, mix: Mix) -> Mix:
    """A mix as good, to full precision and with at most K + 1 offers."""
    mix = polish(lp, mix)
    while len(mix.assortments) + (mix.turned_away > 0) > len(lp.capacity) + 1 and _small(lp, mix):
        mix = _drop_one(lp, mix)
    return mix


def _small(lp: ChoiceLP, mix: Mix) -> bool:
    return len(mix.assortments) * len(lp.capacity) <= _MOST_ENTRIES


def polish(lp: ChoiceLP, mix: Mix) -> Mix:
    """Drop offers that are mere noise, and put the rows that are nearly tight on their limits."""
    rare = mix.probabilities < _NOISE * mix.probabilities.max(initial=0)
    if not ((0 < mix.turned_away < _NOISE or rare.any()) and _small(lp, mix)):
        return mix
    _, load = lp.columns(mix.assortments)
    parts = np.vstack([load.T.toarray(), np.ones(load.shape[0])]) * mix.probabilities
    real = np.abs(parts).max(axis=0) > _NOISE / 10
    tight = parts[parts.sum(axis=1) > 1 - _NOISE][:, real]
    if not tight.size:
        return mix
    factors = np.zeros(len(real))
    factors[real] = 1 + np.linalg.lstsq(tight, 1 - tight.sum(axis=1), rcond=1e-9)[0]
    polished = lp.mix(mix.assortments, mix.probabilities * factors)
    return polished if polished.revenue >= mix.revenue - 1e-8 * abs(mix.revenue) else mix


def _drop_one(lp: ChoiceLP, mix: Mix) -> Mix:
    """Caratheodory's step: with more offers than rows, shift weight until one is at 0."""
    revenue, load = lp.columns(mix.assortments)
    count, resources = load.shape
    weights = np.append(mix.probabilities, [mix.turned_away] if mix.turned_away else [])
    parts = np.zeros((resources + 1, len(weights)))
    parts[:-1, :count], parts[-1] = load.T.toarray(), 1
    direction = linalg.svd(parts * weights)[2][-1]
    if (revenue * mix.probabilities) @ direction[:count] < 0 or direction.min() >= 0:
        direction = -direction
    factors = 1 - direction / direction.min()
    return lp.mix(mix.assortments, (weights * factors)[:count])
