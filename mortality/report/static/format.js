// Numbers and names as text and elements. Names only ever enter the page as text nodes.

const known = Number.isFinite;
const byId = (id) => document.getElementById(id);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const signed = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
const fixed = (x, decimals) => (known(x) ? signed(x.toFixed(decimals)) : "–");
const percent = (x) => (known(x) ? `${fixed(100 * x, 1)}%` : "–");
const expectancyLabel = (age) => `Life expectancy at ${age || "birth"}`;
const modelIndex = (name) => run.models.findIndex((model) => model.name === name);
const populationLink = (country, sex) => `#population?${new URLSearchParams({ country, sex })}`;

/** A format for a column, with the decimals that give its smallest number four digits. */
function columnFormat(values) {
  const min = Math.min(...values.filter((x) => known(x) && x > 0), 1000);
  const decimals = Math.max(3 - Math.floor(Math.log10(min)), 0);
  return (x) => (known(x) && (decimals > 9 || x >= 1e7) ? signed(x.toExponential(3)) : fixed(x, decimals));
}

/** The 95% prediction interval, from a central value and its four quantiles. */
function interval(values, decimals) {
  return known(values?.[1]) ? `${fixed(values[1], decimals)}–${fixed(values[4], decimals)}` : "";
}

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function swatch(colour, kind) {
  return element("span", { class: `swatch ${kind}`, style: `color: ${colour}` });
}

function modelName(m) {
  const { name, colour, dash } = run.models[m];
  return [swatch(colour, dash), name];
}

function setText(target, text) {
  target.textContent = text;
  target.hidden = !text;
}

function badge(kind, label, explanation) {
  return element("span", { class: `badge ${kind}`, ...(explanation && { title: explanation }) }, label);
}
