// One model's fit to one population: its parameters and its residuals.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models.

const SYMBOLS = { ax: "a", Bx: "B", Kt: "K", bx: "b", kt: "k", cx: "c", gc: "g" };
const ALONG = { age: ["Age, years", "x"], year: ["Year", "t"], cohort: ["Year of birth", "t−x"] };
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];

function drawFit(data, m, scale) {
  const names = Object.keys(SYMBOLS).filter((name) => data.models[m][name]);
  for (const name of Object.keys(SYMBOLS)) byId(`parameter-${name}`).hidden = !names.includes(name);
  const none = `${run.models[m].name} has no age, period or cohort parameters for this population.`;
  setText(byId("no-parameters"), names.length ? "" : none);
  return [
    ...names.map((name) => drawParameter(data.models[m][name], m, name)),
    drawResiduals(data, m, scale),
  ];
}

/** A line for each factor or member, told apart by its dashes. */
function curveLines(lines, m, curve) {
  const { colour } = run.models[m];
  return lines.map((y, k) => {
    if (lines.length === 1)
      return modelLine(m, curve.x, y, { line: { color: colour, width: 2 }, key: undefined });
    const [dash, name] = [DASHES[k % DASHES.length], `${curve.line} ${k + 1}`];
    return modelLine(m, curve.x, y, {
      name,
      line: { color: colour, dash, width: 2 },
      key: [swatch(colour, dash), name],
    });
  });
}

function drawParameter(lines, m, name) {
  const curve = run.models[m].curves[name];
  const [along, index] = ALONG[curve.along];
  const traces = curveLines(lines, m, curve);
  const xaxis =
    curve.along === "age" ? integerAxis(along, curve.x) : { ...yearAxis(traces), title: axis(along).title };
  const yaxis = axis(name === "ax" ? "Log of deaths per person-year" : "No unit", {
    zeroline: true,
    zerolinecolor: "#c5ccd6",
    hoverformat: ".3~r",
    exponentformat: "e",
  });
  const title = [element("i", {}, SYMBOLS[name], element("sub", {}, index)), `: ${curve.title}`];
  return draw(`parameter-${name}`, traces, { xaxis, yaxis }, { title });
}

function devianceResidual(rate, fitted, exposure) {
  const half = (rate > 0 ? rate * Math.log(rate / fitted) : 0) - rate + fitted;
  return exposure > 0 ? Math.sign(rate - fitted) * Math.sqrt(2 * exposure * Math.max(half, 0)) : NaN;
}

function drawResiduals(data, m, scale) {
  const { rate, exposure } = data.observed;
  const deviance = scale === "deviance" && Boolean(exposure);
  const kept = keptAges(m);
  const z = (rate && data.models[m].fitted ? data.models[m].fitted : []).map((row, r) => {
    const a = run.kept.lead.indexOf(kept[r]);
    return row.map((fitted, t) => {
      const value = deviance
        ? devianceResidual(rate[a][t], fitted, exposure[a][t])
        : Math.log(rate[a][t] / fitted);
      return known(value) ? value : NaN;
    });
  });
  const sizes = Float64Array.from(z.flat().filter(known), Math.abs).sort();
  // Deviance residuals within 3 are ordinary Poisson noise, and should not look alarming.
  const limit = Math.max(sizes[Math.floor(0.98 * sizes.length)] ?? 0, deviance ? 4 : 0.02);
  const unit = deviance ? "Deviance residual" : "log(observed / fitted)";
  const trace = {
    type: "heatmap",
    x: run.years.observed,
    y: kept.map((a) => run.ages[a]),
    z,
    zmin: -limit,
    zmax: limit,
    colorscale: run.diverging,
    colorbar: { title: { text: unit, side: "right" }, thickness: 12, outlinewidth: 0 },
    hoverongaps: false,
    hovertemplate: `Age %{y} in %{x}: about %{z:${deviance ? ".1f" : ".2f"}}<extra></extra>`,
  };
  const years = run.years.observed.filter((_, t) => z.some((row) => known(row[t])));
  const layout = {
    height: 420,
    hovermode: "closest",
    xaxis: integerAxis("Year", years, { showgrid: false, range: [years[0] - 0.5, years.at(-1) + 0.5] }),
    yaxis: integerAxis("Age, years", run.ages, { showgrid: false }),
  };
  const note =
    "Red cells had more deaths than the model fitted, and blue cells fewer. A good fit looks like random noise; " +
    "a diagonal is a cohort effect that it misses, and a column an unusual year." +
    (scale === "deviance" && !deviance
      ? " Deviance residuals need exposures, so the log ratio is shown."
      : "");
  const name = run.models[m].name;
  return draw("residuals", [trace], layout, {
    title: `Residuals of ${name}`,
    note,
    absent: `${name} has no fit to this population.`,
  });
}
