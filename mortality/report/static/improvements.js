// The heat map of mortality improvement rates, observed and then forecast. plot/improvement_map.py draws the same.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models.

/** The yearly decrease of the log rate since the last year that has a rate; `skipped` years count as having none. */
function improvementRates(row, years, skipped) {
  let before = -1;
  return row.map((rate, t) => {
    if (!(rate > 0) || skipped(years[t])) return NaN;
    const improvement = before < 0 ? NaN : Math.log(row[before] / rate) / (years[t] - years[before]);
    before = t;
    return improvement;
  });
}

/** A Gaussian kernel smoother of the known cells, with a bandwidth that grows with their scatter. */
function smoothedRates(improvements, ages, years) {
  const sizes = Float64Array.from(improvements.flat().filter(known), Math.abs).sort();
  const { min, max, scatter } = run.smoothing;
  const bandwidth = Math.min(min * Math.sqrt(Math.max(sizes[sizes.length >> 1] / scatter, 1)), max);
  const kernel = (points) => points.map((a) => points.map((b) => Math.exp(-0.5 * ((a - b) / bandwidth) ** 2)));
  const [byAge, byYear] = [kernel(ages), kernel(years)];
  const blur = (cells) => {
    const rows = cells.map((row) => byYear.map((w) => row.reduce((sum, x, t) => sum + w[t] * x, 0)));
    return byAge.map((w) => years.map((_, t) => rows.reduce((sum, row, a) => sum + w[a] * row[t], 0)));
  };
  const total = blur(improvements.map((row) => row.map((x) => (known(x) ? x : 0))));
  const weight = blur(improvements.map((row) => row.map((x) => Number(known(x)))));
  const hasYear = years.map((_, t) => improvements.some((row) => known(row[t])));
  return improvements.map((row, a) =>
    row.map((_, t) => (hasYear[t] && row.some(known) ? total[a][t] / weight[a][t] : NaN)),
  );
}

function drawImprovements(data, m) {
  const kept = keptAges(m);
  const ages = kept.map((a) => run.ages[a]);
  const { observed, forecast } = run.years;
  const rows = kept.map((a) => data.observed.rate?.[run.kept.lead.indexOf(a)] ?? observed.map(() => NaN));
  const past = smoothedRates(
    rows.map((row) => improvementRates(row, observed, isShock)),
    ages,
    observed,
  );
  const years = [...new Set([...observed, ...forecast])];
  const z = (data.models[m].rate ?? []).map((row, a) => {
    const ahead = improvementRates(row, forecast, () => false);
    return years.map((year, t) => -100 * Math.expm1(-[past[a][t], ahead[forecast.indexOf(year)]].find(known)));
  });
  const trace = {
    type: "heatmap",
    x: years,
    y: ages,
    z,
    zmin: -5,
    zmax: 5,
    colorscale: run.diverging,
    reversescale: true,
    colorbar: { title: { text: "Improvement rate, % a year", side: "right" }, thickness: 12, outlinewidth: 0 },
    hoverongaps: false,
    hovertemplate: "Age %{y} in %{x}: about %{z:.1f}%<extra></extra>",
  };
  const drawn = years.filter((_, t) => z.some((row) => known(row[t])));
  const layout = {
    height: 420,
    hovermode: "closest",
    xaxis: integerAxis("Year", drawn, { showgrid: false, range: [drawn[0] - 0.5, drawn.at(-1) + 0.5] }),
    yaxis: integerAxis("Age, years", run.ages, { showgrid: false }),
    shapes: [guide("x", (observedYears(data).at(-1) ?? observed.at(-1)) + 0.5)],
  };
  const name = run.models[m].name;
  return draw("improvements", [trace], layout, {
    title: `Improvement rates observed, and forecast by ${name}`,
    absent: `${name} has no forecast for this population.`,
  });
}
