// The ranking of a whole's parts, such as a nation's states, by their gaps to it in life expectancy.
// regions.py writes the blocks. An observed gap comes with the two bounds of its 95% confidence interval. A forecast
// gap is a fan (see fans.js), or the median alone if the leading model's parts do not follow their whole.

const MAX_NAMED_PARTS = 60;
const GAP_TITLE = "Gap to the whole, years";
const partLabel = (row) => run.countries[row.country].label;
const gapText = (x) => (x > 0 ? "+" : "") + fixed(x, 2);
const gapInterval = ({ low, high }) => (known(low) ? `${gapText(low)} to ${gapText(high)}` : "");
const partsOf = (code) => run.countries.filter((country) => country.whole === code);

/** The links from a population to the ranking that it is in, and to that of its own parts. */
function rankingLinks(country, sex) {
  const link = (query, text) => element("a", { href: `#regions?${new URLSearchParams(query)}` }, text);
  const has = (each) => each?.sexes[run.sexes.indexOf(sex)];
  const whole = countriesByCode.get(country.whole);
  const parts = partsOf(country.code).filter(has);
  return {
    up: has(whole) && link({ whole: whole.code, sex, part: country.code }, `Its rank among the regions of ${whole.label}`),
    down: parts.length > 0 && link({ whole: country.code, sex }, `Ranking of its ${counted(parts.length, "region")}`),
  };
}

function showLinks(id, links) {
  byId(id).replaceChildren(...separated(links.filter(Boolean), " · "));
  byId(id).hidden = !links.some(Boolean);
}

async function showRegions(state, view) {
  const [data] = await Promise.all([loadPopulation(state.whole, view, "regions"), loadPlotly()]);
  const whole = countriesByCode.get(state.whole);
  const a = run.atAges.indexOf(Number(state.age));
  const past = Number(state.past) || latestComparedYear(data.parts, a);
  const [p, t] = [run.years.observed.indexOf(past), run.years.gaps.indexOf(Number(state.year))];
  const rows = data.parts.map((part) => {
    const [gap, low, high] = part.observedGap?.[a].map((series) => series[p]) ?? [];
    const fan = part.forecastGap?.[a].map((series) => series[t]) ?? [];
    return {
      ...part,
      past: { level: part.observed?.[a][p], gap, low, high },
      future: { level: part.forecast?.[a][t], gap: fan[0], low: fan[1], high: fan[4] },
    };
  });
  // The last sort is the table's order: by the forecast, and where that is missing, by the observed gap.
  const [observed, forecast] = ["past", "future"].map((when) => rank(rows, when));
  const chosen = chosenPart(view, rows);

  const measure = expectancyLabel(run.atAges[a]);
  setText(byId("regions-name"), `Regions of ${data.name}`);
  setText(
    byId("regions-about"),
    `${measure} in ${whole.label}: ${fixed(data.observed?.[a][p], 2)} years observed in ${past}, and ` +
      `${fixed(data.forecast?.[a][t], 2)} forecast for ${state.year} by ${run.models[run.lead].name}.`,
  );
  const ownPage = element("a", { href: populationLink(whole.code, data.sex) }, `Forecast of ${whole.label}`);
  showLinks("regions-links", [ownPage, rankingLinks(whole, data.sex).up]);
  listFindings(byId("regions-flags"), data.findings.filter((finding) => causeOf(finding).severity !== "note"));
  setText(byId("regions-verdict"), [clearGaps(observed, `Observed in ${past}`), clearGaps(forecast, `Forecast for ${state.year}`)].join(" ").trim());
  byId("regions-no-interval").hidden = !forecast.length || data.parts.some((part) => part.forecastGap?.[a].length > 1);
  const titles = { past: `Observed in ${past}${isShock(past) ? ", a shock year" : ""}`, future: `Forecast for ${state.year}` };
  fillRanking(rows, data.sex, titles);

  const ends = [...observed, ...forecast].flatMap(({ gap, low, high }) => [gap, low, high]).filter(known);
  const [min, max] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const range = [min - (max - min || 1) / 20, max + (max - min || 1) / 20];
  await Promise.all([
    drawRanking("ranking-observed", observed, range, titles.past, run.ink, "confidence"),
    drawRanking("ranking-forecast", forecast, range, titles.future, run.models[run.lead].colour, "prediction"),
    drawGapHistory(chosen, a),
  ]);
}

/** The last year outside shock years in which most of the parts have a gap. */
function latestComparedYear(parts, a) {
  const counts = run.years.observed.map((year, t) =>
    isShock(year) ? 0 : parts.filter((part) => known(part.observedGap?.[a][0][t])).length,
  );
  const most = Math.max(...counts);
  return run.years.observed.findLast((_, t) => counts[t] > most / 2) ?? run.years.observed.at(-1);
}

/** Sorts the rows by their gap and numbers them, equal gaps alike. Returns the figures of those that have a gap. */
function rank(rows, when) {
  rows.sort((one, other) => compare(one[when].gap, other[when].gap, -1));
  const ranked = rows.filter((row) => known(row[when].gap));
  return ranked.map((row, k) => {
    const above = ranked[k - 1]?.[when];
    row[when].rank = above?.gap === row[when].gap ? above.rank : k + 1;
    return { ...row[when], label: partLabel(row) };
  });
}

/** The row of the part in the menu, which offers this whole's parts alone. */
function chosenPart(view, rows) {
  const menu = view.querySelector("[name=part]");
  const byCode = new Map(rows.map((row) => [run.countries[row.country].code, row]));
  for (const option of menu.options) option.hidden = option.disabled = Boolean(option.value) && !byCode.has(option.value);
  if (!byCode.has(menu.value)) menu.value = "";
  return byCode.get(menu.value) ?? rows[0];
}

function clearGaps(ranked, when) {
  const bounded = ranked.filter(({ low }) => known(low));
  if (!bounded.length) return "";
  const above = bounded.filter(({ low }) => low > 0).length;
  const below = bounded.filter(({ high }) => high < 0).length;
  return `${when}: the 95% interval of the gap is above zero in ${above} of ${counted(bounded.length, "region")}, and below zero in ${below}.`;
}

function fillRanking(rows, sex, titles) {
  const name = (row) => [
    element("a", { href: populationLink(run.countries[row.country].code, sex) }, partLabel(row)),
    ...findingBadges(row.findings),
  ];
  const figures = (when, kind) => {
    const group = titles[when];
    return [
      numberColumn("Rank", (row) => row[when].rank, (x) => fixed(x, 0), { group }),
      numberColumn("Life expectancy", (row) => row[when].level, (x) => fixed(x, 2), { group }),
      numberColumn("Gap", (row) => row[when].gap, gapText, { group, kind: "central" }),
      { title: `95% ${kind} interval`, group, kind: "range", show: (row) => gapInterval(row[when]) },
    ];
  };
  const region = { title: "Region", kind: "text", value: partLabel, show: name };
  fillTable("ranking", [region, ...figures("past", "confidence"), ...figures("future", "prediction")], rows);
}

/** Each gap with its interval, from the highest down. Many parts are drawn by rank, without their names. */
function drawRanking(id, ranked, range, title, colour, kind) {
  const named = ranked.length <= MAX_NAMED_PARTS;
  const places = ranked.map((_, k) => (named ? k : k + 1));
  const intervals = {
    x: ranked.flatMap(({ low, high }) => [low, high, NaN]),
    y: ranked.flatMap(({ low }, k) => (known(low) ? [places[k], places[k], NaN] : [NaN, NaN, NaN])),
    mode: "lines",
    line: { color: translucent(colour, 0.38), width: named ? 3 : 1 },
    hoverinfo: "skip",
    key: [swatch(translucent(colour, 0.38), "solid"), `95% ${kind} interval`],
  };
  const gaps = {
    name: "gap",
    x: ranked.map(({ gap }) => gap),
    y: places,
    text: ranked.map((each) => `${literal(each.label)}: ${gapText(each.gap)}<br>${gapInterval(each)}`),
    mode: "markers",
    marker: { color: colour, size: named ? 7 : 3 },
    hovertemplate: "%{text}<extra></extra>",
    key: [swatch(colour, "point"), "gap"],
  };
  const downward = { range: [places.at(-1) + 0.7, places[0] - 0.7] };
  const layout = {
    height: named ? 110 + 18 * ranked.length : 520,
    hovermode: "closest",
    xaxis: axis(GAP_TITLE, { range }),
    yaxis: named ? namedAxis("", ranked.map(({ label }) => label), downward) : integerAxis("Rank", places, downward),
    shapes: [guide("x", 0)],
  };
  return draw(id, [intervals, gaps], layout, { title, absent: "No region has a life expectancy to compare in this year." });
}

function drawGapHistory(row, a) {
  const [gap, low, high] = row?.observedGap?.[a] ?? [[], [], []];
  const fan = row?.forecastGap?.[a] ?? [[]];
  const forecast =
    fan.length > 1
      ? fanTraces(run.lead, run.years.gaps, fan, ".2f", true)
      : [modelLine(run.lead, run.years.gaps, fan[0], { yhoverformat: ".2f" })];
  const bars = { ...errorBars(gap, low, high), color: translucent(run.ink, 0.38), width: 0 };
  const traces = [...forecast, ...observedOverYears(gap, ".2f").map((trace) => ({ ...trace, error_y: bars }))];
  const layout = { xaxis: yearAxis(traces), yaxis: axis(GAP_TITLE), shapes: [guide("y", 0)] };
  return draw("gap-history", traces, layout, {
    title: row ? `${partLabel(row)}: gap in ${expectancyLabel(run.atAges[a]).toLowerCase()}` : "No region",
    note: "Bars are the 95% confidence intervals of the observed gaps.",
    absent: "There is no life expectancy to compare.",
  });
}
