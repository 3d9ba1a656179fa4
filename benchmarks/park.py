"""The study `park` beside Park's scores by country: `python -m benchmarks.park [DIR]`. A DIR keeps the fits."""

from pathlib import Path

import pandas as pd

import mortality as mt
from benchmarks.harness import real_zip, work_folder
from mortality.studies import prepare
from mortality.studies.park import LARGE

HER_MODELS = {"lee_carter": "lc_svd", "hyndman_ullah": "fdm", "coherent": "product_ratio", "dl_all": "blend"}
_HER_NAMES = {"Czechia": "Czech Republic", "United States of America": "United States"}


def her_scores(folder: Path, names: pd.Series) -> pd.DataFrame:
    """Park's scores, under our country codes and the names of our corresponding models."""
    scores = pd.read_csv(folder / "official" / "park_deep_mort_log_mse_by_country.csv", index_col="country")
    hers = names.str.removesuffix(", Total Population").replace(_HER_NAMES)
    return scores.loc[hers, list(HER_MODELS)].set_axis(names.index).rename(columns=HER_MODELS)


def main(folder: Path) -> None:
    overall, countries, *_ = prepare("park", real_zip(), folder).execute().values()
    ours = countries.set_index("country")
    hers = her_scores(real_zip().parent, mt.read(real_zip())["country_name"].to_series()[ours.index])
    print(overall.round(3).to_string(), ours.join(hers.add_suffix("_paper")).round(3).to_string(), sep="\n\n")
    # Her scores have three decimals.
    sign = (ours[hers.columns].round(3) - hers).round(3)
    for label, rows in {"large countries": sign.loc[list(LARGE)], "others": sign.drop(list(LARGE))}.items():
        counts = pd.DataFrame(
            {"better": (rows < 0).sum(), "level": (rows == 0).sum(), "worse": (rows > 0).sum()}
        )
        print(f"\nOurs against hers, in the {len(rows)} {label}\n{counts.to_string()}")


if __name__ == "__main__":
    with work_folder() as scratch:
        main(scratch)
