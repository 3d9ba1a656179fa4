// A population's page: its forecasts, life measures and backtests.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models. `data` is the
// population's block of embedded data (see populations.py), and `state` has the values of the page's controls. Shock
// years, such as a pandemic's, are left out of the fits.

/** The chosen population's block of this `kind`. A sex that the country lacks gives way to one that it has. */
async function loadPopulation(code, view, kind = "population") {
  const i = run.countries.findIndex((country) => country.code === code);
  const { sexes, label } = run.countries[i];
  const menu = view.querySelector("[name=sex]");
  [...menu.options].forEach((option, j) => (option.disabled = !sexes[j]));
  if (!sexes[menu.selectedIndex]) menu.selectedIndex = sexes.indexOf(true);
  const sex = menu.value;
  return { ...(await block(`${kind}-${i}-${menu.selectedIndex}`)), sex, name: `${label}, ${sex}` };
}

const keptAges = (m) => (m === run.lead ? run.kept.lead : run.kept.others);
const rowOf = (kept, age) => kept.indexOf(run.ages.indexOf(Number(age)));

/** Whether a finding concerns the data, or one of the models at these positions. */
const concerns = (finding, models) => !finding.model || models.includes(modelIndex(finding.model));

async function showPopulation(state, view) {
  const [data] = await Promise.all([loadPopulation(state.country, view), loadPlotly()]);
  const main = modelIndex(state.model);
  const shown = { main, overlaid: state.with.map(modelIndex).filter((m) => m !== main) };
  describePopulation(data, shown);
  const { up, down } = rankingLinks(countriesByCode.get(state.country), data.sex);
  showLinks("population-links", [up, down]);
  showMeasures(data, state);
  await Promise.all([
    ...run.atAges.map((_, a) => drawExpectancy(data, shown, a)),
    ...[state.age1, state.age2, state.age3]
      .filter(Boolean)
      .map((age, k) => drawRate(data, shown, age, `rate-${k}`)),
    ...showPortfolio(data.portfolio),
    drawAgeCurve(data, shown, Number(state.year)),
    drawImprovements(data, main),
    ...drawBacktests(data, shown, state.tested),
    ...drawFit(data, modelIndex(state.inside), state.residual),
  ]);
}

function observedYears(data) {
  return run.years.observed.filter((_, t) => data.observed.rate?.some((row) => known(row[t])));
}

function describePopulation(data, { main, overlaid }) {
  const years = observedYears(data);
  const span = years.length ? `Observed ${years[0]}–${years.at(-1)}` : "All rates imputed";
  setText(byId("population-name"), data.name);
  setText(
    byId("population-about"),
    `${span}${data.observed.exposure ? "" : ", as rates alone"}. Forecast by ${run.models[main].name} to ${run.years.forecast.at(-1)}.`,
  );
  const inView = (finding) => !finding.backtest && concerns(finding, [main, ...overlaid]);
  const others = data.findings.filter((finding) => !inView(finding));
  listFindings(byId("population-flags"), data.findings.filter(inView));
  listFindings(byId("other-findings").querySelector("ul"), others);
  byId("other-findings").hidden = !others.length;
}

/** The main model's fan and the others' medians. `fanOf(model, m)` and `xOf(m)` give each one's numbers. */
function modelTraces(data, { main, overlaid }, xOf, fanOf, format, o = -1) {
  const median = (m) => modelLine(m, xOf(m), fanOf(data.models[m], m)?.[0] ?? [], { yhoverformat: format });
  const model = data.models[main];
  return [
    ...fanTraces(main, xOf(main), fanOf(model, main), format, model.calibrated.at(o)),
    ...overlaid.map(median),
  ];
}

function drawExpectancy(data, shown, a) {
  const traces = [
    ...modelTraces(
      data,
      shown,
      () => run.years.forecast,
      (model) => model.expectancy?.[a],
      ".2f",
    ),
    ...observedOverYears(data.observed.expectancy?.[a], ".2f"),
  ];
  const absent = "Life expectancy needs rates up to old age, which this data lacks.";
  return draw(`expectancy-${a}`, traces, { xaxis: yearAxis(traces), yaxis: axis("Years") }, { absent });
}

function drawRate(data, shown, age, id) {
  const fan = (model, m) =>
    rateFan(model.rate, model.spread, model.deviation, (rows) => rows[rowOf(keptAges(m), age)]);
  const traces = [
    ...modelTraces(data, shown, () => run.years.forecast, fan, ".3r"),
    ...observedOverYears(perThousand(data.observed.rate?.[rowOf(run.kept.lead, age)] ?? []), ".3r"),
  ];
  const title = `Death rate at ${run.ageLabels[run.ages.indexOf(Number(age))]}`;
  return draw(id, traces, { xaxis: yearAxis(traces), yaxis: logAxis(RATE_TITLE, traces) }, { title });
}

/** In a year of data the models show their fit. In a later one, the last year without a shock is drawn too. */
function drawAgeCurve(data, shown, year) {
  const years = observedYears(data);
  const ahead = year > (years.at(-1) ?? run.years.observed.at(-1));
  const seen = ahead ? years.findLast((each) => !isShock(each)) : year;
  const column = (all, which) => (rows) => rows?.map((row) => row[all.indexOf(which)]) ?? [];
  const agesOf = (kept) => kept.map((a) => run.ages[a]);
  const forecast = (model) =>
    rateFan(model.rate, model.spread, model.deviation, column(run.years.forecast, year));
  const past = (rows, which) => perThousand(column(run.years.observed, which)(rows));
  const fit = (m) =>
    modelLine(m, agesOf(keptAges(m)), past(data.models[m].fitted, year), { yhoverformat: ".3r" });
  const traces = [
    ...(ahead
      ? modelTraces(data, shown, (m) => agesOf(keptAges(m)), forecast, ".3r")
      : [shown.main, ...shown.overlaid].map(fit)),
    observedTrace(
      agesOf(run.kept.lead),
      past(data.observed.rate, seen),
      ".3r",
      `observed in ${seen}`,
      isShock(seen),
    ),
  ];
  const grouped = run.ageLabels.some((label) => label.includes("–"));
  const layout = {
    xaxis: integerAxis(grouped ? "First age of the group, years" : "Age, years", run.ages),
    yaxis: logAxis(RATE_TITLE, traces),
  };
  const title = `${ahead ? "Forecast" : isShock(year) ? "Observed" : "Observed and fitted"} death rates in ${year}`;
  return draw("age-curve", traces, layout, { title, absent: `This population has no data for ${year}.` });
}

function showMeasures(data, state) {
  // A year of data has no forecast, so the table then shows the last one; its heading names the year.
  const chosen = run.years.forecast.indexOf(Number(state.year));
  const t = data.models.some((model) => model.rate?.some((row) => known(row[chosen])))
    ? chosen
    : run.years.forecast.length - 1;
  const measure = (name) => (m) => data.models[m][name];
  // A warning on the data would repeat on every row, so only its errors are marked there.
  const findings = (m) =>
    data.findings.filter((each) => !each.backtest && concerns(each, [m]) && (each.model || isError(each)));
  const name = (m) => [...modelName(m), ...findingBadges(findings(m))];
  const columns = [{ title: "Model", kind: "text", value: (m) => run.models[m].name, show: name }];
  run.atAges.forEach((age, a) => {
    const values = (m) => data.models[m].expectancy?.[a].map((series) => series[t]);
    columns.push(...measureColumns(expectancyLabel(age), String(run.years.forecast[t]), values, 2));
  });
  if (data.models.some((model) => model.annuity)) {
    columns.push(
      ...measureColumns(`Cohort expectancy at ${run.annuityAge}`, "Years", measure("cohort_expectancy"), 2),
      ...measureColumns(`Annuity at ${run.annuityAge}`, "Factor", measure("annuity"), 3),
    );
  }
  fillTable("measures", columns, [...new Set([run.lead, ...run.models.keys()])]);
}

/** One chart an origin, all on the same axes. `tested` is "e" or "m" and then an age. */
function drawBacktests(data, shown, tested) {
  if (!run.origins.length) return [];
  const isRate = tested[0] === "m";
  const age = Number(tested.slice(1));
  const a = run.atAges.indexOf(age);
  const row = rowOf(run.kept.backtest, age);
  const format = isRate ? ".3r" : ".2f";
  const observed = isRate
    ? perThousand(data.observed.rate?.[rowOf(run.kept.lead, age)] ?? [])
    : data.observed.expectancy?.[a];
  const charts = run.origins.map((_, o) => {
    const fan = (model) =>
      isRate
        ? rateFan(
            model.backtest_rate?.[o],
            model.backtest_spread?.[o],
            model.backtest_deviation?.[o],
            (rows) => rows[row],
          )
        : model.backtest_expectancy?.[o][a];
    const models = modelTraces(data, shown, () => run.years.backtest, fan, format, o);
    const any = models.some((trace) => trace.y.some(known));
    return any ? [...models, ...observedOverYears(observed, format, run.origins[0] - 15)] : [];
  });
  const all = charts.flat();
  const [low, high] = extent(all).map(isRate ? Math.log10 : Number);
  const range = [low - (high - low) / 20, high + (high - low) / 20];
  return charts.map((traces, o) => {
    const findings = data.findings.filter(
      (each) => each.backtest === run.origins[o] && concerns(each, [shown.main, ...shown.overlaid]),
    );
    const notes = byCause(findings).map((cause) => `${capitalised(cause.severity)}: ${causeText(cause)}`);
    const yaxis = { ...(isRate ? logAxis(RATE_TITLE, all) : axis(`${expectancyLabel(age)}, years`)), range };
    const layout = { xaxis: yearAxis(all), yaxis, shapes: [guide("x", run.origins[o] + 0.5)] };
    return draw(`backtest-${o}`, traces, layout, {
      note: notes.join("\n"),
      absent: "No forecast of this measure from this origin.",
    });
  });
}
