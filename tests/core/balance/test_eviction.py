import numpy as np

from kmpp_spark.core.balance.budget import Budget
from kmpp_spark.core.balance.choices import Choices
from kmpp_spark.core.balance.eviction import evicted
from kmpp_spark.core.balance.market import Market
from kmpp_spark.core.balance.size_limits import SizeLimits
from tests.core.balance.loads import fit_and_warning, loads_of, repeated


def auction(homes, others, detours):
    """Of items that each have one other option, among clusters that hold one item."""
    count = len(homes)
    squared = np.array([np.zeros(count), detours])
    choices = Choices(np.array([homes, others]), squared, np.ones(count), np.arange(count))
    return evicted(Market(choices, SizeLimits(0, 1), np.zeros(max(others) + 1)), Budget(1e9))


def test_hundreds_of_small_clusters_miss_only_by_a_set_that_is_too_large():
    rows = repeated(4000, 1250, seed=4)
    found, warning = fit_and_warning(rows, k=512, max_imbalance=1.5, search_effort=0.3)
    loads = loads_of(found, rows)
    assert loads[loads > 12].tolist() == [14]
    assert "budget" not in warning


def test_an_excess_passes_through_all_clusters_to_the_one_with_room():
    homes = np.append(np.arange(1499), 0)
    # The last item insists on the first cluster, so all others must move on by one.
    assert auction(homes, homes + 1, [1] * 1499 + [1e12]).loads.tolist() == [1] * 1500


def test_no_item_is_left_within_rounding_of_a_tie():
    market = auction([0, 0], [1, 2], [1, 1 + 1e-13])
    assert market.labels.tolist() == [1, 0]
    assert market.gaps.min() > 1e-12
