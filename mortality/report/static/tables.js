// Tables that sort by any column, with the mouse or the keyboard.

const sortedBy = new Map();

/**
 * A column has a `title`, a `show(row)` and, to sort by, a `value(row)`. Neighbours with the same `group`
 * share a heading above their titles. The first column heads its row.
 */
function fillTable(id, columns, rows) {
  const order = sortedBy.get(id);
  const value = columns[order?.column]?.value;
  const sorted = value ? [...rows].sort((a, b) => compare(value(a), value(b), order.sign)) : rows;
  const sortOn = (column) => {
    sortedBy.set(id, { column, sign: order?.column === column ? -order.sign : 1 });
    fillTable(id, columns, rows);
    byId(id).tHead.lastChild.cells[column].firstChild.focus();
  };
  const classes = columns.map(
    (column, c) => `${column.kind ?? ""} ${c && column.group !== columns[c - 1].group ? "first" : ""}`,
  );
  const heads = columns.map((column, c) => {
    const head = element("th", { scope: "col", class: classes[c] }, column.title);
    if (column.value) {
      head.replaceChildren(element("button", { type: "button" }, column.title));
      head.firstChild.onclick = () => sortOn(c);
      if (order?.column === c) head.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    }
    return head;
  });
  const cell = (row) => (column, c) =>
    element(
      c ? "td" : "th",
      { class: classes[c], ...(c ? {} : { scope: "row" }) },
      ...[column.show(row)].flat(),
    );
  byId(id).replaceChildren(
    element("thead", {}, ...groupHeads(columns), element("tr", {}, ...heads)),
    element("tbody", {}, ...sorted.map((row) => element("tr", {}, ...columns.map(cell(row))))),
  );
}

function groupHeads(columns) {
  if (!columns.some((column) => column.group)) return [];
  const row = element("tr", { class: "groups" });
  columns.forEach(({ group }, c) => {
    if (c && group === columns[c - 1].group) row.lastChild.colSpan += 1;
    else row.append(element(group ? "th" : "td", c ? { class: "first" } : {}, group ?? ""));
  });
  return [row];
}

/** Missing numbers go last in either direction. */
function compare(a, b, sign) {
  if (typeof a === "string") return sign * a.localeCompare(b);
  return known(a) && known(b) ? sign * (a - b) : known(b) - known(a);
}

function numberColumn(title, value, format, more = {}) {
  return { title, value, show: (row) => format(value(row)), ...more };
}

/** The two columns of a life measure, whose `values(row)` are its central value and four quantiles. */
function measureColumns(group, title, values, decimals) {
  return [
    numberColumn(
      title,
      (row) => values(row)?.[0],
      (x) => fixed(x, decimals),
      { group, kind: "central" },
    ),
    { title: "95% prediction interval", group, kind: "range", show: (row) => interval(values(row), decimals) },
  ];
}
