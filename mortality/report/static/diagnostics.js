// The models' diagnostics: weights, tuning, learning curves and embeddings.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models.

async function showDiagnostics(state, view) {
  const [found, data] = await Promise.all([
    block("diagnostics"),
    state.country && loadPopulation(state.country, view),
    loadPlotly(),
  ]);
  const painters = {
    blend: drawBlend,
    year_weight: (id, m) => drawYearWeight(id, m, data),
    tuning: (id, m) => drawTuning(id, m, data),
    learning: drawLearning,
    age_embedding: (id, m, content) => drawEmbedding(id, m, content, true),
    country_embedding: (id, m, content) => drawEmbedding(id, m, content, false),
  };
  const drawings = Object.entries(found).flatMap(([kind, byModel]) =>
    Object.entries(byModel).map(([m, content]) => painters[kind](`${kind}-${m}`, Number(m), content)),
  );
  await Promise.all(drawings);
}

function mean(values) {
  const numbers = values.filter(known);
  return numbers.reduce((a, b) => a + b, 0) / numbers.length;
}

function drawBlend(_, m, { member, age_band: bands, horizon, weight }) {
  const bars = (x, values) =>
    member.map((name, k) => {
      const { colour, dash } = run.models[modelIndex(name)];
      const marker = { color: colour, pattern: { shape: dash === "solid" ? "" : "/" } };
      return {
        type: "bar",
        x,
        y: values(weight[k]),
        name: literal(name),
        marker,
        key: [swatch(colour, "area"), name],
      };
    });
  const layout = (xaxis) => ({ barmode: "relative", xaxis, yaxis: axis("Weight", { tickformat: ".0%" }) });
  const labels = bands?.map((age) => run.bandLabels[run.bands.indexOf(age)] ?? `from ${age}`) ?? ["all ages"];
  const byAge = bars([...labels.keys()], (rows) => rows.map(mean));
  const byHorizon = horizon
    ? bars(horizon, (rows) => horizon.map((_, h) => mean(rows.map((row) => row[h]))))
    : [];
  return Promise.all([
    draw(`blend-age-${m}`, byAge, layout(namedAxis("Age, years", labels)), {
      note: horizon ? "The mean over the years ahead." : "",
    }),
    draw(`blend-horizon-${m}`, byHorizon, layout(integerAxis("Years ahead", horizon ?? [1])), {
      note: bands && horizon ? "The mean over the age bands." : "",
      absent: "The weights are the same for all years ahead.",
    }),
  ]);
}

function aboutFit(m, data) {
  return {
    title: `${run.models[m].name}: ${data.name}`,
    absent: "The model has no such result for this population.",
  };
}

function drawYearWeight(id, m, data) {
  const traces = curveLines(data.models[m].weight ?? [], m, run.models[m].curves.weight);
  const yaxis = axis("Weight (about 1 is typical)", { rangemode: "tozero", hoverformat: ".2f" });
  const marked = traces.map((trace) => ({ ...trace, mode: "lines+markers" }));
  return draw(id, marked, { xaxis: yearAxis(traces), yaxis, shapes: [guide("y", 1)] }, aboutFit(m, data));
}

function drawTuning(id, m, data) {
  const [x, y] = ["tuning_parameter", "tuning_mape"].map((name) => data.models[m][name]?.[0] ?? []);
  const used = data.models[m].kernel_parameter?.[0];
  const best = x.findIndex((value) => Math.abs(value / used - 1) < 0.01);
  const chosen = {
    ...observedTrace([x[best]], [y[best]], ".2%", "used", true),
    marker: { color: run.ink, size: 13, symbol: "circle-open" },
  };
  const layout = {
    xaxis: axis("Kernel parameter (log scale)", {
      type: "log",
      dtick: 1,
      tickformat: "~g",
      hoverformat: ".3~g",
    }),
    yaxis: axis("Mean absolute error of rates", { tickformat: ".2~%" }),
  };
  return draw(id, [modelLine(m, x, y, { mode: "lines+markers" }), chosen], layout, aboutFit(m, data));
}

function drawLearning(id, m, { epoch, losses }) {
  const { colour } = run.models[m];
  const traces = Object.entries(losses).flatMap(([name, members]) => {
    const dash = name === "training" ? "dot" : "solid";
    const line = { color: colour, dash, width: 2 };
    return members.map((y, k) =>
      modelLine(m, epoch, y, {
        name,
        line,
        yhoverformat: ".3~g",
        key: k ? undefined : [swatch(colour, dash), name],
      }),
    );
  });
  return draw(id, traces, { xaxis: integerAxis("Epoch", epoch), yaxis: logAxis("Loss (log scale)", traces) });
}

function drawEmbedding(id, m, { labels, components: [x, y], shares }, isAge) {
  const names = new Map(run.countries.map(({ code, label }) => [code, label]));
  const trace = modelLine(m, x, y, {
    mode: isAge ? "lines+markers+text" : "markers+text",
    line: { color: translucent(run.models[m].colour, 0.3), width: 1 },
    text: labels.map((label) => ((isAge ? label % 10 === 0 : labels.length <= 100) ? literal(label) : "")),
    textposition: "top center",
    textfont: { size: isAge ? 12 : 10, color: run.ink },
    hovertext: labels.map((label) => literal(isAge ? `Age ${label}` : names.get(label))),
    hoverinfo: "text",
    key: undefined,
  });
  const [xaxis, yaxis] = shares.map((share, k) =>
    axis(`Component ${k + 1} (${fixed(100 * share, 0)}% of variance)`),
  );
  return draw(id, [trace], { height: 460, hovermode: "closest", xaxis, yaxis });
}
