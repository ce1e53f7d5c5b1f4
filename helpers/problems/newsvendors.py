"""The newsvendors of Sections 2 and 7.1 of the paper. The defaults are the paper's numbers."""

from collections.abc import Mapping, Sequence

import pulp

from ..solve import TwoStage
from .reading import read_affine


def newsvendor(
    cost: float = 300, price: float = 4000, holding: float = 300, shortage: float = 4000
) -> TwoStage:
    """The classical newsvendor (13)-(16): choose ``order`` before ``demand`` is known.

    Each unit has a purchase ``cost`` and a selling ``price``. Each unit left over costs ``holding``, and each
    unit of unmet demand costs ``shortage``. The objective is a cost, so a profit is negative.

    >>> newsvendor(cost=1, price=3, holding=0, shortage=0).solve([10, 20, 30, 40]).z
    array([30.])
    """

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem("newsvendor")
        order, left, unmet = (m.add_variable(name, 0) for name in ("order", "left", "unmet"))
        m += (cost - price) * order + (price + holding) * left + shortage * unmet
        m += order - left + unmet == xi["demand"], "balance"
        return m

    return read_affine(build, ["order"], {"demand": 50})


def unreliable_newsvendor(
    cost: float = 300, price: float = 4000, holding: float = 300, shortage: float = 4000
) -> TwoStage:
    """The newsvendor (19)-(23), who receives and pays for only a share ``reliability`` of the order.

    >>> unreliable_newsvendor().plan([[60, 0.5]])
    array([[120.]])
    """

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem("unreliable_newsvendor")
        order, delivered = (m.add_variable(name, 0) for name in ("order", "delivered"))
        left, unmet = (m.add_variable(name, 0) for name in ("left", "unmet"))
        m += (cost - price) * delivered + (price + holding) * left + shortage * unmet
        m += delivered - left + unmet == xi["demand"], "balance"
        m += delivered == xi["reliability"] * order, "delivery"
        return m

    return read_affine(build, ["order"], {"demand": 50, "reliability": 0.5})


def two_product_newsvendor(
    cost: Sequence[float] = (300, 1000),
    price: Sequence[float] = (1500, 3000),
    holding: Sequence[float] = (300, 1000),
    shortage: Sequence[float] = (1500, 3000),
    limit: float = 300,
) -> TwoStage:
    """Two newsvendors whose orders together may not exceed ``limit``.

    The other arguments are those of :func:`newsvendor`, with one number for each product.

    >>> two_product_newsvendor().plan([[350, 100]])
    array([[200., 100.]])
    """

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem("two_product_newsvendor")
        order = [m.add_variable(f"order_{i}", 0) for i in (1, 2)]
        left = [m.add_variable(f"left_{i}", 0) for i in (1, 2)]
        unmet = [m.add_variable(f"unmet_{i}", 0) for i in (1, 2)]
        m += pulp.lpSum(
            (cost[i] - price[i]) * order[i] + (price[i] + holding[i]) * left[i] + shortage[i] * unmet[i]
            for i in range(2)
        )
        m += pulp.lpSum(order) <= limit, "limit"
        for i in range(2):
            m += order[i] - left[i] + unmet[i] == xi[f"demand_{i + 1}"], f"balance_{i + 1}"
        return m

    return read_affine(build, ["order_*"], {"demand_1": 250, "demand_2": 100})
