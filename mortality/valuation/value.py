"""`value`: the best estimate, cash flows, risk and capital of a book of members, from a run or a base table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, require_whole
from mortality.messages import rendering
from mortality.messages.advice import option
from mortality.messages.attributes import findings_attribute
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.panel.noise import effective_exposure
from mortality.panel.population import Key
from mortality.scenario_sets.provenance import forecast_findings, provenance
from mortality.scenario_sets.stored import chosen_model, stored_sources
from mortality.scores.league import stored_wholes
from mortality.simulation.future import PathSource
from mortality.simulation.noise import generator
from mortality.simulation.paths import MAX_HORIZON
from mortality.store.findings import stored_extent
from mortality.store.results import as_results
from mortality.store.selection import ResultSelection
from mortality.valuation.annuities import payment_times
from mortality.valuation.audit import audit
from mortality.valuation.basis import Basis, read_basis
from mortality.valuation.capital import DeathsRatio, actual_to_expected, one_year_revision
from mortality.valuation.files import output_paths, require_room_for_members, write_valuation
from mortality.valuation.fixed_scale import NO_TREND_RISK, value_on_scale
from mortality.valuation.idiosyncratic import sample_scales
from mortality.valuation.inputs import book_roles, curve_columns
from mortality.valuation.inputs.book import LIMITING_AGE, Book, read_book
from mortality.valuation.inputs.dates import as_date, year_fraction
from mortality.valuation.inputs.member_table import book_grids
from mortality.valuation.inputs.options import checked_options
from mortality.valuation.inputs.scale import ScaleSource
from mortality.valuation.inputs.spot_rates import Interest, discount_curve
from mortality.valuation.inputs.table_sources import TableSource, all_sources, as_texts
from mortality.valuation.interest import DiscountCurve
from mortality.valuation.projection import LONGEVITY_SHOCK, CountryBook, ValuationTerms
from mortality.valuation.run_improvements import RunImprovements, shock_year_findings
from mortality.valuation.summary import CountryValue, summary, years_of_payment

# The forecast must follow every life to this age. If it ends at a later age, its last year's rates are kept.
_FORECAST_TO_AGE = 100
_MIN_PATHS = 20
_MIN_PATHS_FOR_CAPITAL = 1000
# The share of the payments that may fall beyond the discount curve without a warning.
_MAX_SHARE_BEYOND_CURVE = 0.001
# The name of the members' population where there is no run.
_ONE_POPULATION = "all"


def value(
    results: xr.DataTree | str | Path | None,
    book: pd.DataFrame | str | Path,
    interest: Interest | None = None,
    *,
    model: str | None = None,
    valuation_date: date | str | None = None,
    frequency: int = 1,
    timing: Literal["due", "immediate"] = "due",
    curve: str | None = None,
    paths: int = 2000,
    seed: int = 0,
    to: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, Mapping[str, str]] | None = None,
    ignore: Sequence[str] | None = None,
    dates: Literal["dmy", "mdy"] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    by: str | Sequence[str] | None = None,
    per_member: bool = False,
    base_table: TableSource | Mapping[str, TableSource] | None = None,
    base_year: int | None = None,
    multiplier: float | Mapping[str, float] | None = None,
    improvements: ScaleSource | Mapping[str, ScaleSource] | None = None,
    ultimate: bool = False,
    base_options: Mapping[str, Any] | None = None,
    scale_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Value a book of pensions: its best estimate, cash flows, longevity risk and capital.

    The members are projected on a stored run's central forecast and on simulated paths, with no refit; or on
    your own basis, a base table with improvements from the run or from a scale. Interest is taken as known, and
    there are no expenses. The result and the files hold totals, and no member's row unless `per_member` is set.

    Parameters
    ----------
    results : xarray.DataTree, path or None
        What `run` or `open_results` returns, or a results folder or its URL. With None, give `base_table`,
        `base_year`, `improvements`, `interest` and `valuation_date`.
    book : pandas.DataFrame or path
        A row for each member, as a DataFrame or a CSV, xlsx, xls, ods or Parquet file. Headings may have any
        case and spacing, and a unit in one is applied. Any other column that may decide the value stops the
        valuation until it is named in `columns` or `ignore`. The required columns are:

        - ``population``: a country or portfolio of the run, by code or name. A run with only one needs none.
        - ``sex``: F or M, or female or male.
        - ``age`` or ``date_of_birth``: the exact age on the valuation date, so add 0.5 to an age last birthday;
          or a date, such as 1958-03-27. The age must be from the forecast's first age to 120.
        - ``pension``: the yearly amount, as now paid or as it will be when it starts.

        The optional columns, whose cells may be empty, are:

        - ``start_age`` or ``start_date``: when a deferred pension starts. If empty or past, it is in payment.
        - ``status`` and ``date_of_death``: in payment, deferred or deceased. The deceased are left out.
        - ``frequency``: monthly, quarterly and so on, where ``pension`` is the amount of one payment.
        - ``id``: an identifier. Repeated ones get a warning.
        - ``as_at``: the date of the extract. One that is not the valuation date gets a warning.
        - ``escalation``: the increase after each year of payment, such as 0.02 for 2%. If empty, there is none.
        - ``revaluation``: the yearly increase of a deferred pension, and of its spouse's pension, from the
          valuation date until it starts. With it, ``pension`` is the amount on the valuation date.
        - ``spouse_age`` or ``spouse_date_of_birth``: as for the member. Empty if there is no spouse.
        - ``spouse_share`` or ``spouse_pension``: the spouse's pension, as a share of the member's (0.5 for 50%)
          or as a yearly amount. It is paid after the member's death, but not before the member's pension would
          have started, and it has the same escalation.
        - ``spouse_sex``: by default the other sex. A spouse belongs to the member's population.
    interest : float, pandas.Series or path, optional
        The effective yearly rate, such as 0.03 for 3%. Or yearly spot rates: a Series indexed by maturity in
        years, a file of terms and spot rates, forward rates or discount factors, or EIOPA's workbook of risk-free
        rates. The default is the run's rate.
    model : str, optional
        The model whose forecast is used. The default is `blend`, or else `relational`, or else one of those
        under a second name, or else the run's only model.
    valuation_date : datetime.date or str, optional
        The date of the ages and the present values, such as "2025-12-31". The default is 1 January of the run's
        valuation year, which is normally the year after the data's last.
    frequency : int, default 1
        The number of payments a year, counted from the valuation date.
    timing : {"due", "immediate"}, default "due"
        Whether payments are made in advance or in arrears.
    curve : str, optional
        The curve in EIOPA's workbook, such as "Sweden" or "Euro with VA". The default is "Euro".
    paths : int, default 2000
        The number of simulated paths, at least 20. Capital needs 1,000 or more. The best estimate uses none.
    seed : int, default 0
        The random seed. The death rates in each path are those of `scenarios` with the same seed.
    to : path, optional
        An .xlsx file to write, with an .html page of the same name beside it. Older files are replaced.
    columns : dict, optional
        The heading of the column with each role, as in ``{"pension": "Jaarpensioen"}``. The book's roles are
        listed above. Those of a file of interest rates are "term", "spot", "forward" and "discount_factor".
    labels : dict, optional
        By role, what each label stands for, as in ``{"sex": {"V": "female"}}``. "skip" leaves its rows out.
        The roles are "population", "sex", "spouse_sex", "status", "frequency", "escalation", "revaluation"
        and "term".
    ignore : list of str, optional
        The headings of columns, in the book or the file of interest rates, that do not bear on the value.
    dates : {"dmy", "mdy"}, optional
        The order of day and month in dates such as 03/04/1958, if the other dates of the column leave it open.
    sheet : str, optional
        The sheet that holds the members, if several could.
    decimal : {".", ","}, optional
        The book's decimal mark. By default it is detected.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is detected.
    by : str or list of str, optional
        The book's columns, by heading or role, for whose labels there are subtotals, such as "section".
    per_member : bool, default False
        Whether to add each member's value and annuity factor to the result, and to the workbook if there is one.
        They are personal data, and never go on the page.
    base_table : path, DataFrame or Dataset, or a dict of these by sex, optional
        The probabilities of death by age in `base_year`: an XTbML file, or any table that `read` takes. A dict has
        the keys "female" and "male", or "both". The best estimate is then on this basis.
    base_year : int, optional
        The calendar year of the base table's rates. It is needed unless `improvements` is 0.
    multiplier : float or dict by sex, optional
        A factor on the base table's q, such as 0.95 for 95% of the table. The default is 1.
    improvements : path, DataFrame or float, or a dict of these by sex, optional
        An improvement scale by age, or by age and year, as XTbML or a table; or one rate for all, such as 0.015.
        The rate of year t is 1 - q(t) / q(t - 1), and the last year's rates go on. A scale has no trend risk.
        The default is the improvements of the run's model, with its trend risk.
    ultimate : bool, default False
        Whether to use the ultimate part of a select table, which is otherwise refused.
    base_options : dict, optional
        Options of `read` for the base table, as in ``{"rates_per": 1000}``: "columns", "quantity", "rates_per",
        "decimal", "encoding", "sheet", "where" and "labels".
    scale_options : dict, optional
        The same for the scale, without "quantity" and "labels". The roles in its "columns" are "age", "year",
        "sex" and "improvement".

    Returns
    -------
    xarray.Dataset
        These variables, with amounts in the currency of the pensions:

        - ``best_estimate``: the present value of the pensions on the central forecast, or on your basis.
        - ``value`` (path): the present value in each path, with random death rates and random lifetimes.
        - ``value_quantile`` (quantile): its quantiles at 0.025, 0.1, 0.9 and 0.975.
        - ``deviation`` (source, path): ``value`` less ``best_estimate``, split by the source of risk. "trend" is
          the future death rates of the country or of a portfolio's reference. "basis" is a portfolio's ratio to
          its reference, and is 0 for a country. "chance" is idiosyncratic risk: the lifetimes, given the rates.
        - ``risk`` (source): the standard deviation of each part of ``deviation``.
        - ``cash_flow`` (year): the undiscounted payments on the central forecast in each twelve months from the
          valuation date, labelled by the calendar year that holds most of them.
        - ``cash_flow_quantile`` (year, quantile): the quantiles of those payments over the paths.
        - ``capital`` (view): the capital for longevity risk, on top of the best estimate. "run_off" is the 99.5%
          quantile of ``value`` less the best estimate. "one_year" is the 99.5% quantile of the loss when the
          best estimate is revised after one year. "standard_formula" is the rise in the best estimate under
          Solvency II's permanent 20% fall in mortality. The coordinate ``rests_on`` gives each view's assumptions.
        - ``capital_error`` (view): the Monte Carlo standard error of ``capital``.
        - ``members``, ``pension`` and ``population_estimate`` (population): each population's number of members,
          total yearly pension and best estimate.
        - ``sensitivity`` (stress): the change in the best estimate when interest moves up or down by 1 percentage
          point, every q by 10%, or the improvement rates by 0.5 percentage point.
        - ``step_amount`` (step) and ``run_estimate``, with a base table and a run: the best estimate on your basis
          ("user_basis"), and the changes from taking the run's "level" and then its "trend". They sum to
          ``run_estimate``, the best estimate without a base table.
        - ``group_members``, ``group_pension`` and ``group_estimate`` (group), with `by`: the subtotals.
        - ``member_value``, ``annuity_factor``, ``member_pension`` and ``member_age`` (member), with `per_member`:
          an entry for each member in the book's order, with the coordinates ``line`` and any ``id``. The value
          includes the spouse's pension, and is 0 for a member who is left out. The factor is value over pension.

        The attributes give the model and the terms. ``mortality.findings(valued)`` lists the findings on the
        forecast and on the valuation. As text, ``attrs["caveats"]`` holds the errors and warnings, and
        ``attrs["notes"]`` what was assumed or left out in reading the book and the interest.

    Raises
    ------
    InputError
        If an argument or a row of the book is wrong. The message gives the row's line, counting the header as
        line 1. Also if a column that may decide the value has no role, or if a name in `columns`, `labels` or
        `ignore` matches nothing.

    Warns
    -----
    FitWarning
        Once, with the caveats and the notes. Do not use a value that comes with an error.

    See Also
    --------
    annuity : The annuity factor of one life or two.
    scenarios : The simulated death rates.
    simulated_members : An invented book.

    Examples
    --------
    A pensioner whose widow would keep half of his pension, and a deferred member with no spouse:

    >>> import pandas as pd
    >>> import mortality as mt
    >>> world = mt.simulated_world(1, ages=(50, 99), years=(1990, 2019))
    >>> results = mt.run(world, models="lc_svd", origins=[2009], paths=100, progress=False)
    >>> book = pd.DataFrame(
    ...     {
    ...         "population": ["AVE", "AVE"],
    ...         "sex": ["M", "F"],
    ...         "age": [70.5, 58.0],
    ...         "pension": [12_000, 8_000],
    ...         "start_age": [None, 67],
    ...         "escalation": [0.02, 0.0],
    ...         "spouse_sex": ["F", None],
    ...         "spouse_age": [68.0, None],
    ...         "spouse_share": [0.5, None],
    ...     }
    ... )
    >>> valued = mt.value(results, book, interest=0.03, valuation_date="2020-01-01", paths=1000)
    >>> round(float(valued["cash_flow"].sel(year=2020)))
    12000
    >>> bool(valued["value_quantile"].sel(quantile=0.975) > valued["best_estimate"])
    True
    >>> valued["capital"].to_series().index.tolist()
    ['run_off', 'one_year', 'standard_formula']

    In so small a book, idiosyncratic risk is the largest:

    >>> valued["risk"].to_series().idxmax()
    'chance'

    The same book on 95% of a table of your own, with improvements of 1.5% a year and no run:

    >>> table = pd.DataFrame({"age": range(50, 111), "qx": [min(0.003 * 1.1**n, 0.6) for n in range(60)] + [1]})
    >>> basis = {"base_table": table, "base_year": 2015, "multiplier": 0.95, "improvements": 0.015}
    >>> own = mt.value(None, book, 0.03, valuation_date="2020-01-01", by="sex", per_member=True, **basis)
    >>> own["group"].values.tolist()
    ['female', 'male']
    >>> round(float(own["member_value"].sum() / own["best_estimate"]), 9)
    1.0
    """
    require_whole("paths", paths, _MIN_PATHS)
    require_whole("seed", seed, 0)
    inputs = [book, interest, *all_sources(base_table), *all_sources(improvements)]
    targets = None if to is None else output_paths(to, *inputs)
    if results is None:
        run = None
        defaults: Mapping[Any, Any] = {}
        _require_without_run(base_table, improvements, interest, valuation_date, model)
    else:
        results = as_results(results)
        run = ResultSelection.of(results, "", model=[chosen_model(results, model)], country=None, sex=None)
        defaults = results["forecast"].attrs
    today = date(defaults["valuation_year"], 1, 1) if valuation_date is None else as_date(valuation_date)
    roles = [*book_roles.MEANINGS, *curve_columns.MEANINGS]
    options = checked_options(columns, labels, ignore, roles, [*book_roles.LABELLED_ROLES, "term"])
    discounting, curve_headings = discount_curve(
        defaults["interest"] if interest is None else interest,
        curve,
        options.for_roles(curve_columns.MEANINGS),
    )
    terms = _terms(run, today, payment_times(frequency, timing), discounting, int(paths), int(seed))
    basis = read_basis(
        today, base_table, base_year, multiplier, improvements, ultimate, base_options, scale_options
    )
    book_options = replace(
        options.for_roles(book_roles.MEANINGS),
        dates=dates,
        decimal=decimal,
        by=() if by is None else tuple(as_texts(by)),
    )
    first_ages = None if run is None else _first_ages(run)
    members, register, book_findings = read_book(
        book_grids(book, encoding), sheet, book_options, curve_headings, first_ages, today
    )
    if basis:
        basis.require_coverage(register.table, members)
    groups = None
    if book_options.by:
        groups = register.groups(members.sex, None if run is None else run.chosen["country"], members.country)
    if targets and per_member:
        require_room_for_members(register.rows.size)

    valued, on_forecast = _valued(run, members, today, terms, basis)
    valued = valued.merge(audit(run, register, members, terms, basis, groups, bool(per_member)))
    attrs = {
        "valuation_date": str(today),
        "interest": terms.interest.name,
        "frequency": int(frequency),
        "timing": timing,
        "seed": int(seed),
    }
    if groups is not None:
        attrs["by"] = " / ".join(column.name for column in register.table.groups)

    valuation_findings = [
        *_findings_on_terms(terms, valued["cash_flow"].values),
        *book_findings,
        *_findings_on_basis(run, basis),
    ]
    findings = [*on_forecast, *valuation_findings]
    caveats = [each for each in findings if each.severity != "note"]
    notes = [each for each in valuation_findings if each.severity == "note"]
    extent = rendering.Extent() if run is None else stored_extent(run.results)
    valued = valued.assign_attrs(
        attrs | (basis.attributes() if basis else {}) | findings_attribute(findings),
        notes="\n".join(rendering.lines(notes, extent)),
        caveats="\n".join(rendering.lines(caveats, extent)),
    )
    rendering.warn([*caveats, *notes], extent, stacklevel=2)
    if targets:
        write_valuation(valued, extent, *targets)
    return valued


def _require_without_run(
    base_table: object, improvements: object, interest: object, valuation_date: object, model: str | None
) -> None:
    needed = {
        "base_table": base_table,
        "improvements": improvements,
        "interest": interest,
        "valuation_date": valuation_date,
    }
    if missing := [option(**{name: ...}) for name, given in needed.items() if given is None]:
        hint = (
            f" For a table that does not improve, give {option(improvements=0)}."
            if improvements is None
            else ""
        )
        raise InputError(f"A valuation without a run also needs {' and '.join(missing)}.{hint}")
    if model is not None:
        raise InputError(f"{option(model=model)} names a model of a run, and there is no run.")


def _terms(
    run: ResultSelection | None, today: date, times: Floats, interest: DiscountCurve, paths: int, seed: int
) -> ValuationTerms:
    if run is None:
        ages, widths = np.arange(LIMITING_AGE), np.ones(LIMITING_AGE)
        last_year = today.year + LIMITING_AGE
    else:
        ages, widths = (run.results["observed"].coords[name].values for name in ("age", "age_width"))
        last_year = run.results.attrs["last_year"] + MAX_HORIZON
    return ValuationTerms(
        ages=ages,
        widths=widths,
        start=today.year + year_fraction(today),
        last_year=last_year,
        payment_times=times,
        interest=interest,
        paths=paths,
        seed=seed,
    )


def _valued(
    run: ResultSelection | None, members: Book, today: date, terms: ValuationTerms, basis: Basis | None
) -> tuple[xr.Dataset, list[Finding]]:
    """The value and its risk, with the attributes of the run's forecast; and the run's findings on that forecast."""
    first_year = int(terms.start + 0.5)
    if run is None:
        assert basis is not None
        valued = value_on_scale([_ONE_POPULATION], members, basis, terms, first_year)
        return valued.assign_attrs(model="", simulated=0), []
    populations = _populations(run, members)
    selection = run.narrowed(
        country=[country for country, _ in populations], sex=[sex for _, sex in populations]
    )
    _require_forecast_years(selection, members, today, terms)
    attrs = provenance(selection)
    if basis and basis.scales:
        valued = value_on_scale(run.chosen["country"], members, basis, terms, first_year)
    else:
        valued = summary(dict(_country_values(run, selection, members, terms, basis)), first_year)
    return valued.assign_attrs(attrs), forecast_findings(selection, populations)


def _findings_on_basis(run: ResultSelection | None, basis: Basis | None) -> Iterator[Finding]:
    if basis is None:
        return
    yield from basis.findings
    if basis.scales:
        yield NO_TREND_RISK
    elif run is not None:
        yield from shock_year_findings(run.results, basis)


def _first_ages(run: ResultSelection) -> xr.DataArray:
    """The youngest age with a forecast. A forecast that stops too young to close a life table counts as none."""
    life = run.node("forecast")["life_expectancy"].isel(model=0, year=-1)
    return life["age"].where(life.notnull()).min("age").transpose("country", "sex").reindex(sex=list(SEXES))


def _populations(run: ResultSelection, members: Book) -> list[Key]:
    """The populations to which the members and their spouses belong."""
    countries = run.chosen["country"]
    present = np.zeros((len(countries), len(SEXES)), bool)
    present[members.country, members.sex] = True
    present[members.country, members.spouse_sex] = True
    return [(countries[i], SEXES[j]) for i, j in np.argwhere(present)]


def _require_forecast_years(
    selection: ResultSelection, members: Book, today: date, terms: ValuationTerms
) -> None:
    has_forecast = selection.node("generator")["sd"].isel(model=0).notnull().any("age")
    first_year = int(has_forecast["year"].where(has_forecast).min("year").max())
    if today.year < first_year:
        raise InputError(
            f"The forecast starts in {first_year}, after the valuation date, {today}. "
            f"Give a later date, or end the run's data earlier with {option(years=...)}."
        )
    youngest = min(members.age.min(), members.spouse_age.min())
    if today.year + max(_FORECAST_TO_AGE - youngest, 1) > terms.last_year:
        raise InputError(
            f"The forecast ends in {terms.last_year}, too soon for a life aged {youngest:.0f} on {today}."
        )


def _country_values(
    run: ResultSelection,
    selection: ResultSelection,
    members: Book,
    terms: ValuationTerms,
    basis: Basis | None,
) -> Iterator[tuple[str, CountryValue]]:
    scales = sample_scales(members)
    for name in selection.chosen["country"]:
        in_country = members.country == run.chosen["country"].index(name)
        sources = stored_sources(selection.narrowed(country=[name]), terms.last_year, terms.seed)
        by_sex = {SEXES.index(sex): source for (country, sex), source in sources.items() if country == name}
        on_basis = None
        if basis:
            improvements = RunImprovements.of(selection, name, by_sex, basis, terms)
            by_sex, on_basis = dict(improvements.sources), improvements.survival
        book = CountryBook(name, members[in_country], scales[in_country], by_sex, terms, on_basis)
        expected = book.expected()
        paths = book.simulated()
        factor = book.main_factor(paths)
        ratios = list(_next_year_of_data(run.results, name, sources, terms))
        country_value = CountryValue(
            members=int(in_country.sum()),
            pension=float(members.pension[in_country].sum()),
            best_estimate=terms.present_value(expected)[0],
            shocked=terms.present_value(book.expected(LONGEVITY_SHOCK))[0],
            cash_flow=terms.cash_flow(expected)[:, 0],
            paths=paths,
            factor=factor,
            revision=one_year_revision(paths.with_basis_risk, factor, ratios, paths.surviving_pensions),
        )
        yield name, country_value


def _next_year_of_data(
    results: xr.DataTree, name: str, sources: Mapping[Key, PathSource], terms: ValuationTerms
) -> Iterator[DeathsRatio]:
    """The ratios of actual to expected deaths in the next year of data, on the last exposures.

    That data is the country's, and for a part also its own. A portfolio's deaths are those of the book.
    """
    is_part = name in stored_wholes(results)
    for (country, sex), source in sources.items():
        if source.reference is None or (is_part and country == name):
            observed = results["observed"].ds.sel(country=country, sex=sex)
            last = np.flatnonzero(observed["rate"].notnull().any("age"))[-1]
            exposure = effective_exposure(observed["rate"].values, observed["exposure"].values)[:, last]
            next_year = int(observed["year"][last]) + 1
            rng = generator(terms.seed, "news", country, sex)
            yield from actual_to_expected(source, next_year, terms.ages, exposure, terms.paths, rng)


def _findings_on_terms(terms: ValuationTerms, cash_flow: Floats) -> Iterator[Finding]:
    if terms.paths < _MIN_PATHS_FOR_CAPITAL:
        yield Finding.warning(
            "too_few_paths",
            f"There are too few paths for capital at 99.5%. Use {option(paths=_MIN_PATHS_FOR_CAPITAL)} or more.",
            detail=f"{terms.paths} paths",
        )
    yield from terms.interest.findings(years_of_payment(cash_flow, _MAX_SHARE_BEYOND_CURVE))
