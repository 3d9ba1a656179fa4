// The address holds the view and its controls, as in #population?country=ISL&sex=male, so any page has a link.

const VIEWS = {
  overview: showOverview,
  population: showPopulation,
  regions: showRegions,
  comparison: showComparison,
  diagnostics: showDiagnostics,
  notes: showFindings,
};
const main = document.querySelector("main");
const controlsOf = (view) => [...view.querySelectorAll("select, input")];
const boxesOf = (view) => controlsOf(view).filter((control) => control.type === "checkbox");
const menusOf = (view) => controlsOf(view).filter((control) => control.type !== "checkbox");
const defaultOf = (menu) =>
  menu.options ? ([...menu.options].find((o) => o.defaultSelected) ?? menu.options[0]).value : "";

/** Sets the controls from the address, and returns what it asks for that the run does not have. */
function applyAddress(view, query) {
  const missing = [];
  for (const menu of menusOf(view)) {
    const wanted = query.get(menu.name) ?? defaultOf(menu);
    if (menu.value !== wanted) menu.value = wanted;
    if (menu.value !== wanted) {
      missing.push(`${menu.name} “${wanted}”`);
      menu.value = defaultOf(menu);
    }
  }
  for (const box of boxesOf(view)) {
    box.checked = query.has("with") ? query.getAll("with").includes(box.value) : box.defaultChecked;
  }
  return missing;
}

function stateOf(view) {
  const chosen = boxesOf(view)
    .filter((box) => box.checked)
    .map((box) => box.value);
  return { ...Object.fromEntries(menusOf(view).map((menu) => [menu.name, menu.value])), with: chosen };
}

function addressOf(view) {
  const query = new URLSearchParams();
  for (const menu of menusOf(view)) {
    if (menu.value !== defaultOf(menu) || ["country", "whole", "sex"].includes(menu.name))
      query.set(menu.name, menu.value);
  }
  if (boxesOf(view).some((box) => box.checked !== box.defaultChecked)) {
    const chosen = stateOf(view).with;
    for (const name of chosen.length ? chosen : [""]) query.append("with", name);
  }
  return `#${view.id.replace("view-", "")}${String(query) && "?"}${query}`;
}

let current;
let queue = Promise.resolve();
let requests = 0;

/** Drawings run one after another, and one that a later request has overtaken is dropped. */
function refresh() {
  const request = ++requests;
  main.setAttribute("aria-busy", true);
  queue = queue.then(async () => {
    if (request !== requests) return;
    try {
      await VIEWS[current.id.replace("view-", "")]?.(stateOf(current), current);
    } catch (error) {
      // What is left on the page may belong to the previous choice, so none of it may stay in view.
      current.hidden = true;
      setText(byId("page-error"), `This view could not be drawn: ${error.message}.`);
      console.error(error);
    }
    if (request === requests) main.setAttribute("aria-busy", false);
  });
}

/** A tab leads back to the view as the reader left it. */
function remember() {
  const address = addressOf(current);
  for (const tab of document.querySelectorAll("nav a")) {
    const isCurrent = tab.hash.split("?")[0] === address.split("?")[0];
    if (isCurrent) tab.href = address;
    tab.setAttribute("aria-current", isCurrent ? "page" : "false");
  }
  return address;
}

function followAddress() {
  const [name, ...query] = location.hash.slice(1).split("?");
  const view = byId(`view-${name}`) ?? byId("view-overview");
  for (const section of main.querySelectorAll("section")) section.hidden = section !== view;
  if (current && view !== current) scrollTo(0, 0);
  current = view;
  const missing = applyAddress(view, new URLSearchParams(query.join("?")));
  setText(
    byId("page-error"),
    missing.length ? `This run has no ${missing.join(" or ")}, so the first choice is shown instead.` : "",
  );
  remember();
  refresh();
}

main.addEventListener("input", () => {
  history.replaceState(null, "", remember());
  setText(byId("page-error"), "");
  refresh();
});
addEventListener("hashchange", followAddress);

let drawnWidth = innerWidth;
let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    if (innerWidth === drawnWidth || matchMedia("print").matches) return;
    drawnWidth = innerWidth;
    refresh();
  }, 200);
});
followAddress();
