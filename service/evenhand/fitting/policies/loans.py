"""A made-up lender's applicants, for the demo, the console and the docs."""

from typing import Any

import numpy as np

_OCCUPATIONS = ["Care", "Retail", "Office", "Teaching", "Trades", "Engineering"]
_BY_SEX = {"F": [0.27, 0.2, 0.25, 0.2, 0.03, 0.05], "M": [0.04, 0.14, 0.2, 0.08, 0.3, 0.24]}
_PAY = np.array([-0.5, -0.6, 0.1, 0.2, 0.2, 0.7])


def loan_applicants(count: int, seed: int) -> list[dict[str, Any]]:
    """The model's score, `p_repay`, never sees `sex`, but follows hours and occupation."""
    random = np.random.default_rng(seed)
    women = random.random(count) < 0.48
    jobs = np.where(women, *(random.choice(6, count, p=shares) for shares in _BY_SEX.values()))
    hours = np.clip(random.normal(np.where(women, 33, 41), 7), 8, 65).round()
    ages = np.clip(random.gamma(9, 4.4, count), 19, 75).round()
    logits = _PAY[jobs] + (hours - 38) / 16 + (ages - 40) / 30 + random.normal(-0.2, 1.3, count)
    scores = 1 / (1 + np.exp(-logits))
    columns = {
        "id": [f"{seed}{n:04}" for n in range(count)],
        "age": ages.astype(int).tolist(),
        "hours": hours.astype(int).tolist(),
        "occupation": [_OCCUPATIONS[job] for job in jobs],
        "p_repay": scores.round(3).tolist(),
        "sex": np.where(women, "F", "M").tolist(),
        "repaid": (random.random(count) < scores).astype(int).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def loan_survey() -> list[dict[str, Any]]:
    """People whose sex and outcome are known, as in `docs/examples/survey.csv`."""
    return loan_applicants(2000, seed=1)


def loan_records() -> list[dict[str, Any]]:
    """What the lender knows when it decides, as in `docs/examples/scored.csv`."""
    return [
        {name: value for name, value in applicant.items() if name not in ("sex", "repaid")}
        for applicant in loan_applicants(2000, seed=2)
    ]


def loan_decisions() -> list[dict[str, Any]]:
    """The people of `docs/examples/follow-up.csv`, approved if their score reaches 0.5."""
    return [
        applicant | {"approved": int(applicant["p_repay"] >= 0.5)}
        for applicant in loan_applicants(2000, seed=3)
    ]
