"""Three parallel flights, two fares each, and four overlapping customer segments.

The standard test of column generation for the choice-based LP, from Bront, Méndez-Díaz and
Vulcano. An assortment is the set of fares that are open.
"""

import assortopt as ao

SEATS = {"flight 1": 30, "flight 2": 50, "flight 3": 40}
FARES = [(flight, fare) for flight in SEATS for fare in ("low", "high")]
PRICES = [400, 800, 500, 1000, 300, 600]
WEIGHTS = [[0, 5, 0, 10, 0, 1], [5, 0, 1, 0, 10, 0], [10, 8, 6, 4, 3, 1], [8, 10, 4, 6, 1, 3]]


def flights(seat_factor):
    return ao.Model(
        revenue=dict(zip(FARES, PRICES, strict=True)),
        choice=ao.MixedMNL(
            weights=[dict(zip(FARES, segment, strict=True)) for segment in WEIGHTS],
            shares=[0.10, 0.15, 0.20, 0.05],
            no_purchase=[1, 5, 5, 1],
        ),
        resources=ao.Resources(
            usage={(flight, fare): {flight: 1} for flight, fare in FARES},
            capacity={flight: seat_factor * seats for flight, seats in SEATS.items()},
        ),
        horizon=300,
    )


if __name__ == "__main__":
    for factor in (0.6, 0.8, 1.0, 1.2, 1.4):
        plan = flights(factor).solve()
        print(f"seats x {factor}: {plan.revenue:,.2f} ({plan.status})")
