"""From observations to a fit: estimate, return to the user's units, and note what is unsure."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from assortopt.arrays import Floats, Mask
from assortopt.errors import InputError, listing
from assortopt.learning.constants import estimate_constants
from assortopt.learning.doubts import level_notes, price_notes, segment_notes
from assortopt.learning.estimate import Estimate, estimate
from assortopt.learning.features import Features
from assortopt.learning.fit import Fit, MixedFit
from assortopt.learning.fitted import Details
from assortopt.learning.identify import check_identified
from assortopt.learning.likelihood import dense
from assortopt.learning.observations import Observations
from assortopt.learning.sample import Sample
from assortopt.learning.segments import find_segments
from assortopt.learning.settings import Settings
from assortopt.learning.uncertainty import log_errors
from assortopt.learning.utilities import Utilities, plain_utilities, range_of, typical_of

_NEVER_BOUGHT = "never bought, so the estimate is 0; the true weight is only known to be small"


def fit_observations(log: Observations, settings: Settings) -> Fit | MixedFit:
    if settings.plain:
        return _plain_fit(log, settings)
    own = settings.constants and not settings.ridge
    fitted = (log.sales > 0) | (not own)
    if own:
        check_identified(log, fitted, False, "a ridge to draw the constants together")
    features = Features.of(settings.terms, log.variables, len(log.offered.members))
    shown = log.with_rows(fitted[log.offered.members])
    sample = Sample.of(shown, features, settings.constants, float(not log.buyers_only))
    pooled = estimate(sample, features, settings.ridge)
    notes = [*_noted(log, ~fitted, _NEVER_BOUGHT), *pooled.notes, *level_notes(pooled, features)]
    if settings.segments is None:
        return _fit_with_features(log, settings, features, fitted, pooled, notes)
    return _mixed_fit(log, shown, settings, features, fitted, pooled, notes)


def _noted(log: Observations, products: Mask, finding: str) -> list[str]:
    return [f"{listing(log.products[products].tolist())}: {finding}"] if products.any() else []


def _plain_fit(log: Observations, settings: Settings) -> Fit:
    logs, errors, value = estimate_constants(log, settings.market_share, settings.weight_range)
    fitted, edge = (
        np.isfinite(logs),
        "on the edge of weight_range, which the log would have it pass",
    )
    notes = _noted(log, ~fitted, _NEVER_BOUGHT) + _noted(log, fitted & np.isnan(errors), edge)
    utilities = plain_utilities(log.products, logs, log.buyers_only)
    details = Details(utilities, np.zeros((1, 0, 0)), len(logs) - log.buyers_only)
    return _one_mnl(log, logs, errors, value, notes, details)


def _one_mnl(
    log: Observations,
    logs: Floats,
    errors: Floats,
    value: float,
    notes: list[str],
    details: Details,
) -> Fit:
    """`errors` are those of the log-weights."""
    weights = pd.Series(np.exp(logs), log.products, name="weight")
    standard_errors = (weights * errors).rename("standard_error")
    return Fit(weights, standard_errors, value, round(log.counts.sum()), tuple(notes), (), details)


def _fit_with_features(
    log: Observations,
    settings: Settings,
    features: Features,
    fitted: Mask,
    found: Estimate,
    notes: list[str],
) -> Fit:
    sample, covariance = found.sample, found.curvature.covariance()
    parameters = found.parameters[None]
    utilities = _utilities(log, settings, features, fitted, sample, parameters, np.ones(1))
    logs, errors = utilities.at_means()[0], np.full(len(fitted), np.nan)

    # A log-weight moves with the coefficients by its mean features, less its constant's response.
    means = dense(features.matrix(utilities.means(), len(fitted)))[fitted][:, sample.columns]
    leverage, own = (means - sample.centre) / sample.scale, np.zeros(len(means))
    if sample.constants:
        leverage -= found.curvature.response
        own = log_errors(found.top, np.exp(logs[fitted]), np.ones(len(means), bool), found.prior)
    if log.buyers_only:  # The weights' sum is given.
        leverage -= special.softmax(logs[fitted]) @ leverage
    errors[fitted] = np.sqrt(own**2 + ((leverage @ covariance) * leverage).sum(axis=1).clip(min=0))

    details = Details(
        utilities, _in_users_units(covariance[None], sample, features), _size(log, sample)
    )
    return _one_mnl(
        log, logs, errors, found.log_likelihood, notes + price_notes(utilities), details
    )


def _mixed_fit(
    log: Observations,
    shown: Observations,
    settings: Settings,
    features: Features,
    fitted: Mask,
    pooled: Estimate,
    notes: list[str],
) -> MixedFit:
    count, sample = settings.segments or 1, pooled.sample
    people = log.counts.sum() if shown.customer is None else len(shown.customers)
    if count > people:
        raise InputError(f"{log.source} has {people:,.0f} customers, too few for {count} segments")
    top, converged = find_segments(pooled, shown.customer, count, settings.starts, settings.seed)
    utilities = _utilities(log, settings, features, fitted, sample, top.parameters, top.shares)
    covariance, share_errors = top.uncertainty(pooled.prior)

    names = [features.names[k] for k in sample.columns]
    size = _size(log, sample)
    notes += segment_notes(top, pooled, size, covariance, share_errors, names)
    for number, part in enumerate(top.parts if utilities.kind == "own" else (), start=1):
        finding = f"never bought in segment {number}, so the estimate there is about 0"
        notes += _noted(shown, part.choices.sales < 1e-3 * log.counts.min(), finding)
    notes += ["the search for segments stopped before it converged"] * (not converged)
    segments = pd.RangeIndex(1, count + 1, name="segment")
    return MixedFit(
        pd.DataFrame(np.exp(utilities.at_means().clip(max=200)), segments, log.products),
        pd.Series(top.shares, segments, name="share"),
        top.value,
        round(log.counts.sum()),
        (*notes, *price_notes(utilities)),
        (),
        Details(utilities, _in_users_units(covariance, sample, features), count * (size + 1) - 1),
    )


def _size(log: Observations, sample: Sample) -> int:
    """The parameters of one MNL. Buyers alone cannot tell the level of the constants."""
    return len(sample.columns) + bool(sample.constants) * (len(log.products) - log.buyers_only)


def _utilities(
    log: Observations,
    settings: Settings,
    features: Features,
    fitted: Mask,
    sample: Sample,
    parameters: Floats,
    shares: Floats,
) -> Utilities:
    """`parameters` is segments x those of the sample."""
    own, scaled = np.hsplit(parameters, [sample.constants])
    coefficients = np.zeros((len(shares), len(features.names)))
    coefficients[:, sample.columns] = scaled / sample.scale
    constants = np.zeros((len(shares), len(fitted) + 1))
    if sample.constants:
        constants[:, :-1] = -np.inf
        constants[:, np.flatnonzero(fitted)], constants[:, -1] = own, own.mean(axis=1)
    constants -= (scaled / sample.scale @ sample.centre)[:, None]
    price = settings.price_among(log.variables)
    utilities = Utilities(
        features,
        typical_of(log),
        shares,
        constants,
        coefficients,
        kind="drawn" if settings.ridge else "own" if settings.constants else "none",
        buyers_only=log.buyers_only,
        price=price,
        price_range=None if price is None else range_of(log, price),
    )
    if settings.market_share is None:
        return utilities
    total = special.logsumexp(utilities.at_means(), axis=1, keepdims=True)
    return replace(utilities, constants=constants + special.logit(settings.market_share) - total)


def _in_users_units(covariance: Floats, sample: Sample, features: Features) -> Floats:
    width = len(features.names)
    full = np.full((len(covariance), width, width), np.nan)
    full[:, sample.columns[:, None], sample.columns] = covariance / np.outer(
        sample.scale, sample.scale
    )
    return full
