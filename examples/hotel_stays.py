"""A hotel whose stays span several nights: what knowing the guest and looking ahead each earn.

A product is a stay at a rate, and uses one room on each of its nights. Leisure guests book early,
stay long and mind the price. Business guests book late, stay midweek and pay the full rate, unless
they are shown the saver rate.
"""

import pandas as pd

import assortopt as ao

NIGHTS = ["Mon", "Tue", "Wed", "Thu", "Fri"]
ROOMS, REQUESTS = 20, 100
RATES = {"saver": 90, "full": 190}
STAYS = [
    tuple(NIGHTS[first : first + n]) for n in (1, 2, 3) for first in range(len(NIGHTS) - n + 1)
]
PRODUCTS = {f"{'-'.join(stay)} {rate}": (stay, rate) for stay in STAYS for rate in RATES}
#: The shares of the requests in each quarter of the booking period.
ARRIVALS = pd.DataFrame({"leisure": [0.95, 0.85, 0.6, 0.3], "business": [0.05, 0.15, 0.4, 0.7]})


def leisure(stay, rate):
    return {"saver": 0.12, "full": 0.004}[rate] * len(stay) * (2 if "Fri" in stay else 1)


def business(stay, rate):
    return {"saver": 0.4, "full": 0.1}[rate] * (0.2 if "Fri" in stay else 1)


WEIGHTS = {
    guest.__name__: {name: guest(*product) for name, product in PRODUCTS.items()}
    for guest in (leisure, business)
}
HOTEL = ao.Model(
    revenue={name: len(stay) * RATES[rate] for name, (stay, rate) in PRODUCTS.items()},
    choice={audience: ao.MNL(weights) for audience, weights in WEIGHTS.items()},
    resources=ao.Resources(
        usage={name: dict.fromkeys(stay, 1) for name, (stay, _) in PRODUCTS.items()},
        capacity=dict.fromkeys(NIGHTS, ROOMS),
    ),
    horizon=REQUESTS,
    arrivals=ARRIVALS,
)
#: The same guests, as a hotel sees them that cannot tell who is asking.
ANY_GUEST = ao.MixedMNL(list(WEIGHTS.values()), ARRIVALS.mean().tolist())
POLICIES = {
    "everything on sale": ao.Fixed(list(PRODUCTS)),
    "one plan for all guests": ao.FollowPlan(ANY_GUEST, replan=False),
    "one plan for each audience": ao.FollowPlan(HOTEL.choice, replan=False),
    "planning again as rooms sell": ao.FollowPlan(HOTEL.choice),
    "looking ahead": ao.Lookahead(HOTEL.choice),
}

if __name__ == "__main__":
    for name, policy in POLICIES.items():
        result = ao.simulate(HOTEL, policy, runs=100)
        print(f"{name:29} {result.revenue.mean():7,.0f} {result.ratio:6.1%}")
