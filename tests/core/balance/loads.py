"""A fit's loads and warnings, found apart from the fit."""

import warnings

import numpy as np
import pytest
from scipy import sparse

from kmpp_spark import SizeLimitWarning
from tests.data import fit_rows, squared


def loads_of(found, rows, weights=None):
    """By a brute force, which must agree with the model and with the fit's own figures."""
    model = found.clustering
    points = model.space.embed(rows.toarray() if sparse.issparse(rows) else rows)
    distances = squared(points, model.centers)
    labels = (distances + (0 if model.prices is None else model.prices)).argmin(axis=1)
    assert model.labels(rows).tolist() == labels.tolist()
    assert np.bincount(labels, minlength=len(model.centers)).tolist() == found.sizes
    cost = np.average(distances[np.arange(len(labels)), labels], weights=weights)
    total = len(labels) if weights is None else weights.sum()
    assert found.cost == pytest.approx(cost * total * model.space.cost_factor, rel=1e-9)
    return np.bincount(labels, weights, len(model.centers))


def heaviest_of(found, rows, weights):
    labels = found.clustering.labels(rows)
    return np.array([weights[labels == one].max(initial=0) for one in range(len(found.sizes))])


def fit_and_warning(rows, weights=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fit_rows(rows, weights, **options)
    return found, " ".join(str(one.message) for one in caught if one.category is SizeLimitWarning)


def repeated(count, distinct, seed):
    random = np.random.default_rng(seed)
    return random.lognormal(0, 1, (distinct, 3))[random.integers(distinct, size=count)]
