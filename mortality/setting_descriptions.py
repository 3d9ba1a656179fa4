"""Each setting of a run: the type that `run` accepts, and its one description.

`help(run)`, the command line's help and Prefect's form all take their text from here. `settings.Settings` has the
defaults and the validation. This module imports little, so that the command line starts at once.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeAlias, TypedDict

if TYPE_CHECKING:
    from distributed import Client

    from mortality.model_api.base import Model

Names: TypeAlias = str | Collection[str]
Span: TypeAlias = str | Sequence[int]
Years: TypeAlias = str | Collection[int]
ModelChoice: TypeAlias = "str | Model | type[Model]"

_NAMES = "str or list of str"
_SPAN = "(int, int) or str"
_YEARS = "list of int or str"


class Description(NamedTuple):
    """`kind` is the type in words. `text` suits every interface, and `in_python` is added for Python alone."""

    kind: str
    text: str
    in_python: str = ""


class RunSettings(TypedDict, total=False):
    """The keyword arguments of `run`. None stands for the default."""

    out: Annotated[
        str | Path | None,
        Description(
            "path",
            "The folder for runs and finished fits. The commands and flows use ./results by default.",
            "By default `run` keeps nothing on disk, and writes no report.",
        ),
    ]
    models: Annotated[
        "ModelChoice | Collection[ModelChoice] | None",
        Description(
            "str, Model or list of them",
            "The models to fit, or 'all'. The recommended forecast is blend, whose members are fitted and stored too. "
            "Default: blend and nine others.",
            "`help(mortality.model)` lists the names. Model objects and classes are accepted too.",
        ),
    ]
    countries: Annotated[
        Names | None,
        Description(
            _NAMES, "The countries to forecast, by their codes in the data, such as SWE. Default: all."
        ),
    ]
    pool: Annotated[
        Names | None,
        Description(
            _NAMES,
            "The countries that multi-population models are fitted to, or 'all', which usually forecasts best. "
            "Default: the countries that are forecast.",
        ),
    ]
    references: Annotated[
        Mapping[str, str] | Names | None,
        Description(
            "dict",
            "For each portfolio, such as a pension fund, the country whose forecast it follows.",
            'For example {"FUND": "GBR_NP"}.',
        ),
    ]
    sexes: Annotated[
        Names | None,
        Description(_NAMES, "Any of female, male and total. Default: female and male, or else total."),
    ]
    ages: Annotated[Span | None, Description(_SPAN, "The first and last age to use. Default: 0-99.")]
    years: Annotated[
        Span | None, Description(_SPAN, "The first and last year of data to use. Default: from 1950.")
    ]
    horizon: Annotated[
        int | None, Description("int", "The years to forecast beyond the data's last. Default: 30.")
    ]
    origins: Annotated[
        Years | None,
        Description(
            _YEARS,
            "The last training year of each backtest, or 'none'. Backtests rank the models and calibrate the "
            "prediction intervals. Default: three, ten years apart.",
        ),
    ]
    shock_years: Annotated[
        Years | None,
        Description(
            _YEARS, "Years that are neither fitted as normal years nor scored, or 'none'. Default: 2020-2022."
        ),
    ]
    impute: Annotated[
        Literal["none", "country_mean"] | None,
        Description(
            "{'none', 'country_mean'}",
            "With country_mean, zero and missing rates are replaced by the mean over countries, in test years "
            "too, as some papers do. Default: none.",
        ),
    ]
    annuity_age: Annotated[
        int | None, Description("int", "The age for cohort life expectancy and the annuity. Default: 65.")
    ]
    interest: Annotated[
        float | None,
        Description("float", "The yearly interest rate for the annuity. Default: 0.03, which is 3%."),
    ]
    valuation_year: Annotated[
        int | None,
        Description(
            "int",
            "The year in which the cohort has the annuity age. Default: the year after the data's last.",
        ),
    ]
    long_term_rate: Annotated[
        float | None,
        Description(
            "float",
            "A yearly improvement rate for every model to converge to: 0.015 is 1.5%. Never backtested.",
        ),
    ]
    long_term_years: Annotated[
        int | None, Description("int", "The years in which the long-term rate is reached. Default: 20.")
    ]
    long_term_taper: Annotated[
        Span | None,
        Description(_SPAN, "The ages between which the long-term rate falls to 0. Default: 85-110."),
    ]
    paths: Annotated[
        int | None,
        Description(
            "int",
            "Sizes the backtest of the joint paths, which draws an eighth as many. "
            "No prediction interval depends on it. Default: 1000.",
        ),
    ]
    seed: Annotated[int | None, Description("int", "The seed of all random numbers. Default: 0.")]
    gate: Annotated[
        bool | None,
        Description(
            "bool",
            "Hold a run that has a new error, has lost data, or has moved too far since the last published run: it "
            "is stored, but does not become the latest. Default: on in the service and in flows, and otherwise off.",
            "It needs `out`. In a shell, `mortality status` lists the runs, and `mortality promote` releases one.",
        ),
    ]
    max_annuity_move: Annotated[
        float | None,
        Description(
            "float",
            "The gate's limit on the relative move of any annuity factor. Default: 0.05, which is 5%.",
        ),
    ]
    max_e65_move: Annotated[
        float | None,
        Description(
            "float",
            "The gate's limit on the move of any forecast life expectancy at 65, in years. Default: 0.8.",
        ),
    ]
    publish_to: Annotated[
        str | Path | None,
        Description(
            "URL or path",
            "Copy each published run to this fsspec URL, such as s3://bucket/mortality. "
            "Credentials come from the environment.",
        ),
    ]
    workers: Annotated[
        int | None,
        Description(
            "int",
            "The number of local Dask workers. The commands and flows start one for each core by default.",
            "Without this or `scheduler`, `run` works in the calling process.",
        ),
    ]
    scheduler: Annotated[
        "str | Client | None",
        Description(
            "str or distributed.Client", "The address of a Dask scheduler to use in place of local workers."
        ),
    ]
    fresh: Annotated[bool | None, Description("bool", "Refit everything, and reuse no finished fit.")]
    options: Annotated[
        Mapping[str, Mapping[str, Any]] | None,
        Description(
            "dict",
            "Options by model name. To run a model under a second name, give that name the key 'model', with "
            "a model's name or 'module:Class'.",
            'For example {"lc_svd": {"factors": 2}}.',
        ),
    ]
    regions: Annotated[
        Mapping[str, Sequence[str]] | None,
        Description(
            "dict", "The countries of each region, for the regional models. It overrides the default ones."
        ),
    ]
    read: Annotated[
        Mapping[str, Any] | None,
        Description(
            "dict",
            "Read options, for tables that do not say what they hold.",
            'They are the keywords of `mortality.read`, as in {"columns": {"deaths": "claims"}}.',
        ),
    ]


DESCRIPTIONS: dict[str, Description] = {
    name: annotation.__metadata__[0] for name, annotation in RunSettings.__annotations__.items()
}
DATA_DESCRIPTION = "Files, folders or zips of deaths and exposures. Default: simulated data."
