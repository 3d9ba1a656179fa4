// Fan charts: observations, one model's prediction intervals, and other models' medians.
// A fan is five series: the median, and the quantiles at 2.5%, 10%, 90% and 97.5%.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models.

const RATE_TITLE = "Deaths per 1,000 person-years";
const perThousand = (rates) => rates.map((rate) => (rate > 0 ? 1000 * rate : NaN));
const isShock = (year) => run.shocks.some(([first, last]) => first <= year && year <= last);

/** The fan of a slice of rates. `pick` takes that slice out of any (age, year) surface. */
function rateFan(rate, spread, deviation, pick) {
  if (!rate) return undefined;
  const median = perThousand(pick(rate));
  const ratio = spread ? pick(spread) : [];
  const quantiles = run.normalRatios.map((power, q) => {
    const off = deviation?.[q] && pick(deviation[q]);
    return median.map((value, i) => value * ratio[i] ** power * Math.exp(off?.[i] ?? 0));
  });
  return [median, ...quantiles];
}

function band(m, x, low, high, level, opacity) {
  const kept = x.map((_, i) => i).filter((i) => known(low[i]) && known(high[i]));
  const back = [...kept].reverse();
  const fillcolor = translucent(run.models[m].colour, opacity);
  const outline = {
    x: [...kept, ...back].map((i) => x[i]),
    y: [...kept.map((i) => high[i]), ...back.map((i) => low[i])],
  };
  // The inner band lies on the outer one, so it looks darker than its fill colour.
  const key = [swatch(translucent(run.models[m].colour, level === "80%" ? 0.38 : opacity), "area"), level];
  const line = { width: kept.length > 1 ? 0 : 10, color: fillcolor };
  return { ...outline, mode: "lines", line, fill: "toself", fillcolor, hoverinfo: "skip", key };
}

function fanTraces(m, x, fan, format, calibrated) {
  if (!fan) return [];
  const [median, lowest, low, high, highest] = fan;
  return [
    band(m, x, lowest, highest, calibrated ? "95%" : "95%, uncalibrated", 0.16),
    band(m, x, low, high, "80%", 0.26),
    modelLine(m, x, median, {
      line: { color: run.models[m].colour, dash: run.models[m].dash, width: 3 },
      customdata: lowest.map((bound, i) => [bound, highest[i]]),
      hovertemplate: `%{y:${format}} (95%: %{customdata[0]:${format}} to %{customdata[1]:${format}})`,
    }),
  ];
}

function observedTrace(x, y, format, name = "observed", hollow = false) {
  const marker = { color: run.ink, size: hollow ? 5 : 4, symbol: hollow ? "circle-open" : "circle" };
  const key = [swatch(run.ink, hollow ? "ring" : "point"), name];
  return { x, y, name, mode: "markers", marker, yhoverformat: format, key };
}

function errorBars(y, low, high) {
  const [array, arrayminus] = [y.map((value, i) => high[i] - value), y.map((value, i) => value - low[i])];
  return { type: "data", array, arrayminus, color: run.ink, thickness: 1, width: 3 };
}

/** Shock years, such as a pandemic's, are hollow, since no model fits its trend to them. */
function observedOverYears(values, format, from = -Infinity) {
  const years = run.years.observed;
  return [false, true].map((shock) => {
    const y = years.map((year, t) => (isShock(year) === shock && year >= from ? values?.[t] : NaN));
    return observedTrace(years, y, format, shock ? "shock year" : "observed", shock);
  });
}

/** The axis of years on which the traces have numbers. */
function yearAxis(traces) {
  const years = traces.flatMap((trace) => trace.x.filter((_, i) => known(trace.y[i])));
  return integerAxis("Year", years, { range: [Math.min(...years) - 1, Math.max(...years) + 1] });
}
