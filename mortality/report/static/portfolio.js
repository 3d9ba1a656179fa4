// A portfolio's actual deaths against those expected at its reference's rates.
// A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference. See portfolio.py.

const deathCount = (x) => x.toLocaleString("en", { maximumFractionDigits: x < 100 ? 1 : 0 });
const ratioInterval = ({ low, high }, i) => `${percent(low[i])}–${percent(high[i])}`;

function showPortfolio(part) {
  byId("portfolio").hidden = !part;
  if (!part) return [];
  const { all, byAge, byYear, curve, model } = part;
  const tests = part.tests.map(
    ({ origin, actual, forecast }) =>
      `Fitted up to ${origin}, it forecast ${deathCount(forecast)} deaths in the normal years since, and there were ${deathCount(actual)}.`,
  );
  setText(
    byId("portfolio-about"),
    [
      `In ${run.models[model].name}, this portfolio follows ${part.reference}.`,
      `Its deaths were ${percent(all.ratio[0])} of those expected (95%: ${ratioInterval(all, 0)}).`,
      `Its experience has ${percent(part.weight)} of the weight in its level of mortality (the credibility factor). The reference has the rest, and gives all of the trend.`,
      ...(tests.length ? tests : ["No backtest has tested it on its deaths."]),
    ].join(" "),
  );
  const column = (title, values, format) => ({ title, show: (i) => format(values[i]) });
  const columns = [
    { ...column("Ages", byAge.labels, String), kind: "text" },
    column("Actual", byAge.actual, deathCount),
    column("Expected", byAge.expected, deathCount),
    { ...column("Ratio", byAge.ratio, percent), kind: "central" },
    { title: "95% confidence interval", kind: "range", show: (i) => ratioInterval(byAge, i) },
  ];
  fillTable("portfolio-bands", columns, [...byAge.labels.keys()]);
  const fittedRatio = [
    band(model, curve.x, curve.low, curve.high, "95%", 0.16),
    modelLine(model, curve.x, curve.ratio, { yhoverformat: ".1%" }),
  ];
  const layout = (xaxis) => ({ xaxis, yaxis: axis("Actual / expected", { tickformat: ".0%" }), shapes: [guide("y", 1)] });
  const range = [byAge.x[0] - 12, Math.max(byAge.x.at(-1) + 3, curve.x.at(-1))];
  return [
    draw("portfolio-ages", [...fittedRatio, ratioTrace(byAge)], layout(integerAxis("Age, years", curve.x, { range }))),
    draw("portfolio-years", [ratioTrace(byYear)], layout(integerAxis("Year", byYear.x))),
  ];
}

function ratioTrace({ x, ratio, low, high }) {
  const error_y = errorBars(ratio, low, high);
  return { ...observedTrace(x, ratio, ".1%"), marker: { color: run.ink, size: 6 }, error_y };
}
