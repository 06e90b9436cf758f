"""Buy stock for three stores under one budget.

Each store has its own customers and shows at most three products. The sales-based LP is exact for
that, so the blocks are plain LPs, and Pyomo's own solver call is all that the host needs.
"""

import pyomo.environ as pyo

import assortopt as ao

PRICE = {"tee": 20, "hoodie": 45, "jacket": 95, "cap": 15}
COST = {"tee": 6, "hoodie": 18, "jacket": 50, "cap": 4}
CUSTOMERS = {"centre": 3000, "coast": 1200, "hills": 800}
WEIGHTS = {
    "centre": {"tee": 0.8, "hoodie": 0.5, "jacket": 0.2, "cap": 0.3},
    "coast": {"tee": 1.5, "hoodie": 0.2, "jacket": 0.05, "cap": 1.0},
    "hills": {"tee": 0.3, "hoodie": 0.9, "jacket": 0.6, "cap": 0.2},
}


def stores(budget):
    m = pyo.ConcreteModel()
    m.buy = pyo.Var(list(CUSTOMERS), list(PRICE), bounds=(0, None))

    def store(_, name):
        stock = ao.Resources.stock(dict.fromkeys(PRICE, 0))
        model = ao.Model(PRICE, ao.MNL(WEIGHTS[name]), ao.Cardinality(3), stock, CUSTOMERS[name])
        return model.block(capacity={product: m.buy[name, product] for product in PRICE})

    m.store = pyo.Block(list(CUSTOMERS), rule=store)
    m.spent = pyo.Expression(
        expr=sum(COST[product] * m.buy[name, product] for name, product in m.buy)
    )
    m.budget = pyo.Constraint(expr=m.spent <= budget)
    m.profit = pyo.Objective(
        expr=sum(m.store[name].revenue for name in m.store) - m.spent, sense=pyo.maximize
    )
    return m


if __name__ == "__main__":
    host = stores(budget=30_000)
    pyo.SolverFactory("highs").solve(host)
    print(f"profit {pyo.value(host.profit):,.2f}, spent {pyo.value(host.spent):,.2f}")
    for name in CUSTOMERS:
        print(f"\n{name}\n{ao.plan_from(host.store[name]).to_frame().round(2)}")
