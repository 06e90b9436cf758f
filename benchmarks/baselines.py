"""What an expert would write without assortopt. Each takes a `Catalogue`."""

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import linprog


def best_assortment(revenue, weights, size):
    """Dinkelbach's iteration under a size limit."""
    best, value = np.zeros(0, dtype=int), 0.0
    while True:
        gain = weights * (revenue - value)
        top = np.argpartition(-gain, size)[:size]
        top = top[gain[top] > 0]
        better = revenue[top] @ weights[top] / (1 + weights[top].sum())
        if better <= value + 1e-12:
            return best, value
        best, value = top, better


def _column(shop, usage, weights, shown):
    sales = weights[shown] / (1 + weights[shown].sum())
    return float(sales @ shop.revenue[shown]), sales @ usage[shown]


def rebuilt_master(shop, weights=None):
    """Column generation with a new Pyomo model each round. Returns revenue, sets, probabilities."""
    weights = shop.weights if weights is None else weights
    usage, rate = shop.usage.toarray(), shop.capacity / shop.horizon
    solver = pyo.SolverFactory("highs")
    sets = [np.zeros(0, dtype=int)]
    columns = [_column(shop, usage, weights, sets[0])]
    prices, level, value, probabilities = np.zeros(len(rate)), 0.0, 0.0, [1.0]
    while True:
        shown, reduced = best_assortment(shop.revenue - usage @ prices, weights, shop.size)
        if reduced - level <= 1e-6 * value:
            return shop.horizon * value, sets, np.array(probabilities)
        sets.append(shown)
        columns.append(_column(shop, usage, weights, shown))
        m = pyo.ConcreteModel()
        m.y = pyo.Var(range(len(sets)), domain=pyo.NonNegativeReals)
        earned = sum(column[0] * m.y[s] for s, column in enumerate(columns))
        m.revenue = pyo.Objective(expr=earned, sense=pyo.maximize)
        m.stock = pyo.ConstraintList()
        for k, limit in enumerate(rate):
            m.stock.add(sum(column[1][k] * m.y[s] for s, column in enumerate(columns)) <= limit)
        m.one = pyo.Constraint(expr=sum(m.y.values()) == 1)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver.solve(m)
        prices, level = np.array([m.dual[row] for row in m.stock.values()]), m.dual[m.one]
        value, probabilities = pyo.value(m.revenue), [y.value for y in m.y.values()]


def unsmoothed_columns(shop):
    """Column generation on a warm-started highspy master."""
    usage, rate = shop.usage.toarray(), shop.capacity / shop.horizon
    rows, no_entries = len(rate) + 1, np.zeros(0, dtype=np.int32)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.addRows(rows, np.full(rows, -np.inf), np.append(rate, 1), 0, no_entries, no_entries, [])
    duals, value = np.zeros(rows), 0.0
    while True:
        shown, reduced = best_assortment(shop.revenue - usage @ duals[:-1], shop.weights, shop.size)
        if reduced - duals[-1] <= 1e-6 * value:
            return shop.horizon * value
        revenue, used = _column(shop, usage, shop.weights, shown)
        column = np.append(used, 1)
        where = np.flatnonzero(column).astype(np.int32)
        highs.addCol(revenue, 0, np.inf, len(where), where, column[where])
        highs.run()
        duals, value = np.array(highs.getSolution().row_dual), highs.getObjectiveValue()


def full_sales_lp(shop):
    """The sales-based LP over all products, on SciPy's HiGHS. Variables: u, then x0."""
    count, ones = len(shop.weights), np.ones((len(shop.weights), 1))
    rows = [
        [(sparse.diags_array(shop.weights) @ shop.usage).T, None],
        [sparse.eye_array(count), -ones],
        [ones.T, np.array([[-shop.size]])],
    ]
    result = linprog(
        np.append(-shop.revenue * shop.weights, 0),
        A_ub=sparse.block_array(rows, format="csc"),
        b_ub=np.append(shop.capacity / shop.horizon, np.zeros(count + 1)),
        A_eq=np.append(shop.weights, 1)[None, :],
        b_eq=[1],
    )
    return -shop.horizon * result.fun


def customer_loop(shop, weight_range, seed):
    """One run of the paper's Algorithm 1, a customer at a time. Returns its revenue."""
    rng = np.random.default_rng(seed)
    count, usage, left = len(shop.weights), shop.usage.toarray(), shop.capacity.copy()
    tau, earned = round(shop.horizon ** (2 / 3)), 0.0
    shown, sold = np.zeros(count), np.zeros(count)
    for customer in range(shop.horizon):
        if customer == tau:
            odds = np.where(sold < shown, sold / np.maximum(shown - sold, 1), np.inf)
            _, sets, mix = rebuilt_master(shop, np.clip(odds, 1 / weight_range, weight_range))
            mix = np.maximum(mix, 0) / np.maximum(mix, 0).sum()
        offer = (
            np.array([customer % count]) if customer < tau else sets[rng.choice(len(mix), p=mix)]
        )
        appeal = np.append(shop.weights[offer], 1)
        pick = rng.choice(len(appeal), p=appeal / appeal.sum())
        if customer < tau:
            shown[offer] += 1
        if pick < len(offer):
            sold[offer[pick]] += 1
            earned += shop.revenue[offer[pick]]
            left -= usage[offer[pick]]
            if (left <= 0).any():
                break
    return earned
