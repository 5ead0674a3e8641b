"""A map with one feature of every kind, and people to put through it."""

import numpy as np
import pandas as pd

from tests.support.samples import table

BANDS = ["Under 30", "30 to 49", "50+"]
GRADES = ["a", "b", "c"]


def mixed_map(client):
    cells = [
        [score, age, grade, owner, zone]
        for score in (1, 2, 4)
        for age in BANDS
        for grade in GRADES
        for owner in (False, True)
        for zone in ("10", "20")
    ]
    a, b = np.random.default_rng(0).integers(1, 30, (2, len(cells))).tolist()
    body = {
        "features": [{"name": "zone", "levels": ["10", "20"]}],
        "tables": [table(["score", "age", "grade", "owner", "zone"], cells, A=a, B=b)],
    }
    return client.fit(client.create_population(body), epsilon=0.1)


def mixed_people(count=60):
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"{n:03}" for n in range(count)],
            "Score": random.choice([1, 2, 3, 4, 9], count),
            "age": random.integers(18, 80, count),
            "grade": random.choice(GRADES, count),
            "owner": random.random(count) < 0.5,
            "zone": random.choice([10, 20], count),
            "note": "kept",
        },
        index=random.integers(5, size=count),
    )
