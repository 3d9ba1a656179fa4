// The table of the leading model's forecast for every population.
// The leading model is the one that the report shows first. overview.py writes the rows.

async function showOverview(state) {
  const t = run.years.forecast.indexOf(Number(state.year));
  const populations = await block("overview");
  const label = (row) => run.countries[row.country].label;
  const rows = populations
    .filter((row) => ["all", run.sexes[row.sex]].includes(state.only))
    .filter((row) => label(row).toLowerCase().includes(state.find.trim().toLowerCase()))
    .sort((a, b) => label(a).localeCompare(label(b)));
  const name = (row) => {
    const href = populationLink(run.countries[row.country].code, run.sexes[row.sex]);
    return [element("a", { href }, label(row)), ...findingBadges(row.findings)];
  };
  const columns = [
    { title: "Country", kind: "text", value: label, show: name },
    { title: "Sex", kind: "text", value: (row) => run.sexes[row.sex], show: (row) => run.sexes[row.sex] },
    numberColumn(
      "Base year",
      (row) => row.year,
      (year) => fixed(year, 0),
      { kind: "minor" },
    ),
  ];
  run.atAges.forEach((age, a) => {
    const group = expectancyLabel(age);
    const observed = (row) => row.observed?.[a];
    const forecast = (row) => row.expectancy?.[a].map((series) => series[t]);
    const values = populations.flatMap((row) => [observed(row), ...(forecast(row) ?? [])]).filter(known);
    const span = [Math.min(...values), Math.max(...values)];
    columns.push(
      numberColumn("Base", observed, (x) => fixed(x, 2), { group }),
      ...measureColumns(group, state.year, forecast, 2),
      { title: "", group, kind: "bar", show: (row) => intervalBar(observed(row), forecast(row), span) },
    );
  });
  if (populations.some((row) => row.annuity)) {
    columns.push(...measureColumns("Annuity", "Factor", (row) => row.annuity, 3));
  }
  fillTable("forecasts", columns, rows);
}

function intervalBar(observed, forecast, [min, max]) {
  if (!known(forecast?.[0])) return "";
  const place = (x) => (100 * (x - min)) / (max - min || 1);
  const mark = (kind, from, to = from) =>
    known(from)
      ? element("i", { class: kind, style: `left: ${place(from)}%; width: ${place(to) - place(from)}%` })
      : "";
  const [median, lowest, low, high, highest] = forecast;
  const marks = [
    mark("shade", lowest, highest),
    mark("shade", low, high),
    mark("tick", observed),
    mark("dot", median),
  ];
  return element("span", { style: `color: ${run.models[run.lead].colour}`, "aria-hidden": true }, ...marks);
}
