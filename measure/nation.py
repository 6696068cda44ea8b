"""A human population with sexes and falling mortality, watched for fifty years."""

import numpy as np

import popage_nb as pa

YEARS = 50
MODEL = pa.Model(death=pa.Rate(effects="age + sex + time"), birth=pa.Rate([15, 45]))
SLOPES = {"age": 0.09, "sex[T.M]": 0.4, "time": -0.01}


def nation(n: int, rng: int) -> pa.History:
    """The history of `n` founders aged 0 to 80, and of their descendants."""
    return pa.simulate(
        MODEL,
        death=[5e-5],
        birth=[0.07],
        effects={"death": SLOPES},
        initial=np.linspace(80, 0, n),
        traits={"sex": {"F": 0.5, "M": 0.5}},
        fertile=("sex", "F"),
        horizon=YEARS,
        rng=rng,
    )
