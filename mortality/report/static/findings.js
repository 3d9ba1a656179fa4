// Findings, as findings.py arranges them: badges beside numbers, a population's list, and each cause's populations.
// A finding has a `cause`, which is a position in run.causes, and may have a model, backtest, detail and source.
// A finding is a note, warning or error. Those with the same severity, code and text share a cause.

const MAX_INLINE_POPULATIONS = 4;
// These warnings explain a missing number or the kind of interval, so their badges name them.
const NAMED_WARNINGS = ["fit_skipped", "uncalibrated"];

const causeOf = (finding) => run.causes[finding.cause];
const isError = (finding) => causeOf(finding).severity === "error";
const distinct = (values) => [...new Set(values)];
const separated = (items, separator) => items.flatMap((item, i) => (i ? [separator, item] : [item]));

/** The findings grouped by cause, each group with its cause's severity, code and text. */
function byCause(findings) {
  return distinct(findings.map((finding) => finding.cause)).map((k) => ({
    ...run.causes[k],
    findings: findings.filter((finding) => finding.cause === k),
  }));
}

/** What follows a finding's model, as in ", backtest from 1999, from lc_svd (ends in 2013)". */
function particulars({ backtest, source, detail }) {
  return [backtest && `, backtest from ${backtest}`, source && `, from ${source}`, detail && ` (${detail})`].join("");
}

/** A cause's text with its cases. Models that have the same particulars are named together. */
function causeText({ text, findings }) {
  const cases = distinct(findings.map(particulars)).map((suffix) => {
    const models = findings.filter((finding) => particulars(finding) === suffix).map((finding) => finding.model);
    return (distinct(models.filter(Boolean)).join(", ") + suffix).replace(/^,? /, "");
  });
  const scope = cases.filter(Boolean).join("; ");
  return findings.some((finding) => finding.model) ? `${scope}: ${text}` : `${text} ${scope}`.trim();
}

function causeLabel({ severity, code }) {
  return `${severity}: ${code.replaceAll("_", " ")}`;
}

/** The badges of a table's row: one for each error or named warning, and one that counts the other warnings. */
function findingBadges(findings) {
  const causes = byCause(findings);
  const errors = causes.filter((cause) => cause.severity === "error");
  const warnings = causes.filter((cause) => cause.severity === "warning");
  const named = warnings.filter((cause) => NAMED_WARNINGS.includes(cause.code));
  const others = warnings.filter((cause) => !named.includes(cause));
  const badges = [
    ...errors.map((cause) => badge("error", causeLabel(cause), causeText(cause))),
    ...named.map((cause) => badge("warning", cause.code.replaceAll("_", " "), causeText(cause))),
  ];
  if (others.length) {
    badges.push(badge("warning", counted(others.length, "warning"), others.map(causeText).join("\n")));
  }
  return badges;
}

/** Fills a list with an item for each cause, and hides it if there is none. */
function listFindings(list, findings) {
  const kind = ({ severity }) => (severity === "note" ? "neutral" : severity);
  const item = (cause) => element("li", {}, badge(kind(cause), causeLabel(cause)), ` ${causeText(cause)}`);
  list.replaceChildren(...byCause(findings).map(item));
  list.hidden = !findings.length;
  list.classList.toggle("error", findings.some(isError));
}

const countriesByCode = new Map(run.countries.map((country) => [country.code, country]));

/** One of a cause's populations with its details. An empty country or sex stands for all of them. */
function populationEntry([code, sex, details]) {
  const country = countriesByCode.get(code);
  const name = [country?.label ?? code, sex].filter(Boolean).join(", ");
  if (!name) return details.join("; ") || "All";
  const linkedSex = run.sexes.find((each, j) => country?.sexes[j] && [each, ""].includes(sex));
  const label = linkedSex ? element("a", { href: populationLink(code, linkedSex) }, name) : name;
  return element("span", {}, label, details.length ? ` (${details.join("; ")})` : "");
}

/** Long lists are folded, and are filled only when opened. */
function populationList(rows) {
  const entries = () => separated(rows.map(populationEntry), "; ");
  if (rows.length <= MAX_INLINE_POPULATIONS) return entries();
  const summary = counted(rows.length, rows.every(([code, sex]) => code && sex) ? "population" : "case");
  const folded = element("details", {}, element("summary", {}, summary));
  folded.addEventListener("toggle", () => folded.append(...entries()), { once: true });
  return [folded];
}

async function showFindings(_, view) {
  const populations = await block("findings");
  for (const cell of view.querySelectorAll("td[data-cause]:empty")) {
    cell.append(...populationList(populations[cell.dataset.cause][cell.dataset.scope]));
  }
}
