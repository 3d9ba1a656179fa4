// Drawing with Plotly in the page's style. Plotly is unpacked only when a chart is first needed.
// `run` holds the run's labels (see page.py), and `m` is a model's position in run.models.

const GREY = "#5b6675";
const drawnContent = new Map();
let plotlyLoaded;

function loadPlotly() {
  plotlyLoaded ??= (async () => {
    const source = await (await inflate(await blockText("plotly"))).text();
    document.head.append(element("script", {}, source));
  })();
  return plotlyLoaded;
}

/** Plotly reads tags and %{fields} in any text, so users' names are passed as character codes. */
const literal = (text) => String(text).replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);

function translucent(colour, opacity) {
  return `rgba(${[1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16))},${opacity})`;
}

function axis(title, more = {}) {
  const lines = { ticklabelstandoff: 3, gridcolor: "#e9ecf1", linecolor: "#c5ccd6", zeroline: false };
  return { title: { text: title, standoff: 8, font: { size: 12 } }, automargin: true, ...lines, ...more };
}

function namedAxis(title, names, more = {}) {
  return axis(title, { tickvals: names.map((_, i) => i), ticktext: names.map(literal), ...more });
}

/** Ticks on whole numbers, however short the span. */
function integerAxis(title, values, more = {}) {
  return axis(title, {
    tickformat: "d",
    ...(Math.max(...values) - Math.min(...values) < 8 && { dtick: 1 }),
    ...more,
  });
}

function extent(traces) {
  const values = traces.flatMap((trace) => trace.y).filter(known);
  return [Math.min(...values), Math.max(...values)];
}

/** Plotly's default log ticks write 20 as a small 2, which is easy to misread. */
function logAxis(title, traces) {
  const [low, high] = extent(traces).map(Math.log10);
  const steps = high - low > 2.5 ? [1] : high - low > 0.9 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7];
  const tickvals = [];
  for (let power = Math.floor(low); known(power) && power <= high + 1; power++) {
    tickvals.push(...steps.map((step) => step * 10 ** power));
  }
  return axis(title, { type: "log", ...(high - low > 0.45 && { tickvals, tickformat: ",~g" }) });
}

/** A line in the model's colour and dashes. `key` is the trace's entry in the legend. */
function modelLine(m, x, y, more = {}) {
  const { name, colour, dash } = run.models[m];
  const mode = y.filter(known).length === 1 ? "markers" : "lines";
  const pen = { line: { color: colour, dash, width: 2 }, marker: { color: colour, size: 5 } };
  return { x, y, mode, name: literal(name), ...pen, key: modelName(m), ...more };
}

/** Draws into the figure, or says `absent` there if the traces hold no number. */
async function draw(id, traces, layout, { title, note, absent = "There is nothing to draw." } = {}) {
  const figure = byId(id);
  const [plot, heading] = [figure.querySelector(".plot"), figure.querySelector("h4")];
  const drawn = traces.filter((trace) => (trace.z?.flat() ?? trace.y).some(known));
  if (title) heading.replaceChildren(...[title].flat());
  if (note !== undefined) figure.querySelector(".note").textContent = note;
  figure.hidden = false;
  plot.hidden = !drawn.length;
  setText(figure.querySelector(".absent"), drawn.length ? "" : absent);
  const keys = drawn.filter((trace) => trace.key).map((trace) => element("span", {}, ...trace.key));
  figure.querySelector(".legend").replaceChildren(...keys);
  if (!drawn.length) {
    drawnContent.delete(id);
    return Plotly.purge(plot);
  }
  plot.setAttribute("aria-label", `Chart: ${heading.textContent}`);
  const base = {
    width: plot.clientWidth,
    height: figure.closest(".thirds") ? 270 : 330,
    margin: { l: 48, r: 12, t: 18, b: 40 },
    font: { family: getComputedStyle(plot).fontFamily, size: 12, color: GREY },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c5ccd6", font: { color: run.ink }, namelength: -1 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  const config = { displaylogo: false, showTips: false, modeBarButtons: [["resetScale2d"]] };
  const full = { ...base, ...layout };
  const data = drawn.map(({ key, ...trace }) => trace);
  const content = JSON.stringify([data, full]);
  if (drawnContent.get(id) === content) return;
  // A separate task for each chart lets the browser show the first ones while it draws the rest.
  await new Promise((next) => setTimeout(next));
  await Plotly.react(plot, data, full, config);
  drawnContent.set(id, content);
  // With a view box, the print styles can scale a chart to the paper.
  for (const svg of plot.querySelectorAll(".main-svg")) {
    svg.setAttribute("viewBox", `0 0 ${full.width} ${full.height}`);
  }
}
