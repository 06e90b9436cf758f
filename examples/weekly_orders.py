"""Order cotton over four weeks, with carried inventory and a fixed cost for each order.

The shelf limit is a knapsack, so the blocks need generated columns, and the orders are integer:
`ao.solve_pyomo` handles both.
"""

import pyomo.environ as pyo

import assortopt as ao

CUSTOMERS = [400, 700, 1200, 500]
WEEKS = range(len(CUSTOMERS))
UNIT_COST, HOLDING_COST, ORDER_COST, LARGEST_ORDER = 4, 0.8, 1500, 2500

SHOP = ao.Model(
    revenue={"tee": 20, "shirt": 38, "hoodie": 45, "cap": 15},
    choice=ao.MNL({"tee": 1.2, "shirt": 0.4, "hoodie": 0.5, "cap": 0.8}),
    family=ao.Knapsack({"tee": 2, "shirt": 3, "hoodie": 4, "cap": 1}, limit=7),
    resources=ao.Resources(
        usage={"tee": {"cotton": 1}, "shirt": {"cotton": 2}, "hoodie": {"cotton": 3}},
        capacity={"cotton": 0},
    ),
)


def season():
    m = pyo.ConcreteModel()
    m.order = pyo.Var(WEEKS, bounds=(0, None))
    m.ordered = pyo.Var(WEEKS, domain=pyo.Binary)
    m.carried = pyo.Var(WEEKS, bounds=(0, None))

    def on_hand(week):
        return m.order[week] + (m.carried[week - 1] if week else 0)

    m.week = pyo.Block(
        WEEKS, rule=lambda _, w: SHOP.replace(horizon=CUSTOMERS[w]).block({"cotton": on_hand(w)})
    )
    m.balance = pyo.Constraint(
        WEEKS, rule=lambda m, w: m.carried[w] == on_hand(w) - m.week[w].usage["cotton"]
    )
    m.setup = pyo.Constraint(WEEKS, rule=lambda m, w: m.order[w] <= LARGEST_ORDER * m.ordered[w])
    costs = sum(
        UNIT_COST * m.order[w] + ORDER_COST * m.ordered[w] + HOLDING_COST * m.carried[w]
        for w in WEEKS
    )
    m.profit = pyo.Objective(expr=sum(m.week[w].revenue for w in WEEKS) - costs, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    host = season()
    result = ao.solve_pyomo(host)
    print(f"profit {result.objective:,.2f} ({result.status})")
    for w in WEEKS:
        offer = max(offers := result.plans[f"week[{w}]"].offers, key=offers.get)
        print(f"week {w}: order {host.order[w].value:,.0f}, mostly show {', '.join(sorted(offer))}")
