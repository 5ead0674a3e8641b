"""Tables 1 and 2: each feature's TV distance between the groups, beside the paper's figure."""

from pathlib import Path

from benchmarks import datasets
from benchmarks.common import print_table
from benchmarks.repairing import population_of
from tests.support.api import Api

TABLE_1 = {
    "race": [0.0415, 0.1187, 0.0268, 0.0142, 0.1222],
    "sex": [0.1010, 0.0710, 0.0369, 0.0201, 0.1819],
}
TABLE_2 = {
    "juv_fel_count": 0.0321,
    "juv_misd_count": 0.0432,
    "juv_other_count": 0.0218,
    "priors_count": 0.1262,
    "c_charge_degree=F": 0.0784,
    "c_charge_degree=M": 0.0784,
    "age_cat=Less than 25": 0.0808,
    "age_cat=25 - 45": 0.0544,
    "age_cat=Greater than 45": 0.1352,
}


def compared(api: Api, data: datasets.Dataset, printed: dict[str, float]) -> list[list[str]]:
    found = population_of(api, data.frame, [[name] for name in printed], sampled=False)[
        "feature_tv"
    ]
    return [[f"{found[name]:.4f}", f"{figure:.4f}"] for name, figure in printed.items()]


def run(api: Api, folder: Path) -> None:
    names = datasets.ADULT_COLUMNS
    race, sex = (
        compared(api, datasets.adult(folder, by, []), dict(zip(names, printed, strict=True)))
        for by, printed in TABLE_1.items()
    )
    rows = [[name, *one, *other] for name, one, other in zip(names, race, sex, strict=True)]
    print_table(["Adult", "by race", "paper", "by sex", "paper"], rows)
    found = compared(api, datasets.compas(folder, one_hot=True), TABLE_2)
    print_table(
        ["COMPAS", "by race", "paper"], [[n, *row] for n, row in zip(TABLE_2, found, strict=True)]
    )
