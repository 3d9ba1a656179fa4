// The league table and the charts of each model's errors.
// The league ranks the models by their backtest scores. `view` holds its figures (see comparison.py), `r` is a rank
// from 0, and `m` is a model's position in run.models. `state` has the values of the page's controls.

const MAX_COUNTRIES = 80; // in the heat map, whose labels take Plotly long to lay out

async function showComparison(state) {
  if (!run.origins.length) return;
  const metric = run.metrics[state.metric];
  const view = (await block(`comparison-${state.metric}`))[`${state.origin}/${state.from ?? "all"}`];
  const aim = metric.target ? `The nearer to ${100 * metric.target}%, the better.` : "Lower is better.";
  setText(byId("metric-name"), metricTitle(metric));
  setText(byId("metric-explanation"), `${metric.explanation} ${aim}`);
  const why =
    view === undefined
      ? "This metric has no split by age; choose all ages."
      : "No case has this score for every model.";
  setText(
    byId("no-comparison"),
    view
      ? ""
      : `${why}${view === null && ["deviance", "log_score"].includes(state.metric) ? " It needs deaths and exposures." : ""}`,
  );
  byId("compared").hidden = !view;
  if (!view) return;
  const isShare = Boolean(metric.target) || state.metric === "mape";
  showLeague(view, isShare ? percent : columnFormat(view.league.mean), state);
  await loadPlotly();
  await Promise.all([
    ...drawErrors(view, metric, isShare, state),
    drawCoverage(view),
    drawCountries(view, metric, isShare),
  ]);
}

function metricTitle({ long_name, units }) {
  return (
    capitalised(long_name) + ({ 1: "", year: ", in years", "1/year^2": ", per year²" }[units] ?? `, ${units}`)
  );
}

function showLeague(view, format, state) {
  const { league, models, margins } = view;
  const figure = (title, name, shown) => numberColumn(title, (r) => league[name][r], shown);
  const gap = (r) => {
    if (r === 0) return "leader";
    const badges = margins[r][0] > 0 ? [] : [badge("neutral", "not significant", "The confidence interval reaches zero.")];
    return [...badges, ` ${margins[r].map(format).join(" to ")}`];
  };
  const columns = [
    {
      title: "Model",
      kind: "text",
      value: (r) => run.models[models[r]].name,
      show: (r) => modelName(models[r]),
    },
    numberColumn("Rank", (r) => r + 1, String),
    { ...figure("Mean", "mean", format), kind: "central" },
    figure("Median", "median", format),
    figure("Wins", "wins", String),
    league.skill.some(known) && figure("Skill", "skill", percent),
    margins && models.length > 1 && { title: "Behind the leader", kind: "range", show: gap },
    state.metric !== "e65_error" &&
      league.e65_error.some(known) &&
      figure("Error in e65, years", "e65_error", (x) => fixed(x, 2)),
    figure("95% coverage", "coverage_95", percent),
    figure("Fitting time, s", "seconds", (x) => fixed(x, 1)),
  ];
  fillTable("league", columns.filter(Boolean), [...models.keys()]);
  setText(byId("verdict"), view.verdict);
  const unranked = run.models.filter((_, m) => !models.includes(m)).map((model) => model.name);
  const older = state.from === "all" ? " Choose the older ages to rank the models meant for them." : "";
  setText(
    byId("league-basis"),
    `Based on ${counted(league.cases[0], "case")}, each a population at an origin, that every ranked model covers. ` +
      "Overlapping populations count once." +
      (unranked.length
        ? ` Not ranked, for lack of scores or of some ages: ${unranked.join(", ")}.${older}`
        : ""),
  );
}

function drawErrors(view, metric, isShare, state) {
  const chart = (id, series, x, xaxis, absent) => {
    const traces = view.models.flatMap((m, r) => {
      const drawn = series && (state.with.includes(run.models[m].name) || view.models.length === 1);
      return drawn ? [modelLine(m, x(series[r]), series[r], { mode: "lines+markers" })] : [];
    });
    const [min, max] = extent(traces);
    const title =
      metric.units === "year" ? "Mean error, years" : metric.target ? "Share inside" : "Mean error";
    const yaxis = {
      ...(min > 0 && max > 30 * min && !isShare
        ? logAxis(`${title} (log scale)`, traces)
        : axis(title, { rangemode: metric.target ? "normal" : "tozero", exponentformat: "e" })),
      hoverformat: isShare ? ".1%" : ".4~g",
      ...(isShare && { tickformat: ".1~%" }),
    };
    const shapes = metric.target ? [guide("y", metric.target)] : [];
    return draw(
      id,
      traces,
      { xaxis, yaxis, shapes },
      { absent: series ? "Choose a ranked model to draw." : absent },
    );
  };
  const ahead = (series) => series.map((_, h) => h + 1);
  const horizons = integerAxis("Years after the origin", ahead(view.by_horizon?.[0] ?? [1]));
  return [
    chart(
      "by-horizon",
      view.by_horizon,
      ahead,
      horizons,
      "Scores by years ahead are kept for all ages only.",
    ),
    chart(
      "by-age",
      view.by_age,
      (series) => [...series.keys()],
      namedAxis("Age, years", run.bandLabels),
      "This metric has no split by age.",
    ),
  ];
}

/** A dotted line across the chart, at a value of the axis "x" or "y". */
function guide(along, value) {
  const across = along === "x" ? "y" : "x";
  const ends = { [`${along}0`]: value, [`${along}1`]: value, [`${across}0`]: 0, [`${across}1`]: 1 };
  return {
    type: "line",
    [`${across}ref`]: "paper",
    ...ends,
    line: { color: run.ink, width: 1, dash: "dot" },
  };
}

function drawCoverage(view) {
  const names = view.models.map((m) => run.models[m].name);
  const color = view.models.map((m) => run.models[m].colour);
  const level = (x, name, symbol, kind) => ({
    x,
    y: [...names.keys()],
    name,
    mode: "markers",
    marker: { color, symbol, size: 11, line: { width: symbol === "circle" ? 0 : 2.5 } },
    key: [swatch(run.ink, kind), name],
  });
  const traces = [
    level(view.coverage_80, "80% interval", "circle-open", "ring"),
    level(view.league.coverage_95, "95% interval", "circle", "point"),
  ];
  const min = Math.min(0.75, ...view.coverage_80.filter(known));
  const layout = {
    height: 90 + 24 * names.length,
    hovermode: "y unified",
    xaxis: axis("Share of observed rates inside", {
      tickformat: ".0%",
      hoverformat: ".1%",
      range: [min - 0.02, 1.005],
    }),
    yaxis: namedAxis("", names, { range: [names.length - 0.5, -0.5] }),
    shapes: [guide("x", 0.8), guide("x", 0.95)],
    annotations: [0.8, 0.95].map((x) => ({
      x,
      y: 1,
      yref: "paper",
      yanchor: "bottom",
      showarrow: false,
      text: `nominal ${100 * x}%`,
    })),
  };
  const uncalibrated = Math.max(...view.uncalibrated);
  const note =
    "A mark left of its nominal line means that the prediction interval was too narrow." +
    (uncalibrated
      ? ` In ${uncalibrated} of ${counted(view.league.cases[0], "case")} the intervals were uncalibrated, as no earlier errors were known.`
      : "");
  return draw("coverage", traces, layout, { note });
}

/** Errors differ a hundredfold between countries, so colour is the ratio to the country's median model. */
function drawCountries(view, metric, isShare) {
  const label = (r) => run.countries[view.countries[r]].label;
  const names = view.models.map((m) => run.models[m].name);
  const shades = view.by_country.map((row) => {
    const ranked = [...row].sort((a, b) => a - b);
    const median = (ranked[(row.length - 1) >> 1] + ranked[row.length >> 1]) / 2;
    return row.map((score) => (metric.target ? (metric.target - score) / 0.2 : Math.log2(score / median)));
  });
  const order = [...view.countries.keys()]
    .sort((a, b) => compare(shades[a][0], shades[b][0], -1))
    .slice(0, MAX_COUNTRIES)
    .sort((a, b) => label(a).localeCompare(label(b)));
  const [scores, z] = [view.by_country, shades].map((rows) => order.map((r) => rows[r]));
  const left =
    order.length < view.countries.length
      ? ` Of ${view.countries.length} countries, these are the ${order.length} where ${names[0]} does worst.`
      : "";
  const ticktext = metric.target
    ? ["20 points over", "nominal", "20 points under"]
    : ["half", "median", "double"];
  const format = (x) =>
    isShare
      ? `${fixed(100 * x, 0)}%`
      : x >= 1000
        ? fixed(x, 0)
        : x >= 1e-4
          ? x.toPrecision(3)
          : x.toExponential(2);
  const width = byId("by-country").clientWidth;
  const narrow = width < 600;
  const trace = {
    type: "heatmap",
    z,
    text: scores.map((row) => row.map(format)),
    hovertext: order.map((r, k) =>
      names.map((name, c) => `${literal(label(r))}<br>${literal(name)}: ${format(scores[k][c])}`),
    ),
    hoverinfo: "text",
    texttemplate: (width - 250) / names.length > 60 ? "%{text}" : "",
    textfont: { size: 11 },
    colorscale: run.diverging,
    zmin: -1,
    zmax: 1,
    xgap: 1,
    ygap: 1,
    showscale: !narrow,
    colorbar: {
      tickvals: [-1, 0, 1],
      ticktext,
      thickness: 12,
      outlinewidth: 0,
      len: 150,
      lenmode: "pixels",
      y: 1,
      yanchor: "top",
    },
  };
  const rows = order.map((r) => (narrow ? run.countries[view.countries[r]].code : label(r)));
  const layout = {
    height: 130 + 19 * Math.max(order.length, 5),
    hovermode: "closest",
    xaxis: namedAxis("", names, { side: "top", showgrid: false }),
    yaxis: namedAxis("", rows, { autorange: "reversed", showgrid: false }),
  };
  const colour = metric.target
    ? "Red is under the nominal level, and blue over it."
    : "Blue is better than the country's median model, and red worse.";
  return draw("by-country", [trace], layout, {
    note: `Each cell is the mean over a country's sexes and origins. ${colour}${left}`,
  });
}
