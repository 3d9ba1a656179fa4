// Unpacking the blocks of numbers that blocks.py writes.
// A block is compressed data embedded in the page. A grid is an array in it, rounded and differenced.

const run = JSON.parse(document.getElementById("run").textContent);
const parsed = new Promise((done) => addEventListener("DOMContentLoaded", done));

const ESCAPE = -128; // marks a difference that a byte cannot hold
const SCALES = {
  linear: (x) => x,
  log: (x) => (x < run.logFloor + 1 ? 0 : Math.exp(x)),
  signed: (x) => Math.sinh(x) * run.signedUnit,
};

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

async function blockText(name) {
  // Only the overview comes before the scripts. Any other block may still be half read.
  if (name !== "overview") await parsed;
  const element = document.getElementById(`block-${name}`);
  if (!element) throw new Error("the file is cut short; ask for a new copy");
  return element.textContent;
}

/** The block's tree, with each grid as nested arrays in which NaN is missing. */
async function unpack(name) {
  const [head, body] = await Promise.all((await blockText(name)).split(".").map(inflate));
  const cells = new Int8Array(await body.arrayBuffer());
  return JSON.parse(await head.text(), (_, value) =>
    value?.$grid ? readGrid(cells, ...value.$grid) : value,
  );
}

function readGrid(cells, start, shape, step, scale) {
  const size = shape.reduce((a, b) => a * b);
  const integers = Int32Array.from(cells.subarray(start, start + size));
  const large = [];
  integers.forEach((value, i) => value === ESCAPE && large.push(i));
  large.forEach((i, k) => {
    const byte = (plane) => (cells[start + size + plane * large.length + k] & 255) << (8 * plane);
    integers[i] = byte(0) | byte(1) | byte(2) | byte(3);
  });
  const columns = shape.at(-1);
  const sheet = columns * (shape.at(-2) ?? 1);
  for (let i = 0; i < size; i++) if (i % columns) integers[i] += integers[i - 1];
  for (let i = 0; i < size; i++) if (i % sheet >= columns) integers[i] += integers[i - columns];
  let values = Array.from(integers, (n) => (n === 0 ? NaN : SCALES[scale]((n > 0 ? n - 1 : n) * step)));
  for (const width of shape.slice(1).reverse()) {
    const flat = values;
    values = Array.from({ length: flat.length / width }, (_, i) => flat.slice(i * width, (i + 1) * width));
  }
  return values;
}

const lastUnpacked = new Map();

/** Keeps the latest block of each kind, so that a change of controls unpacks nothing again. */
function block(name) {
  const kind = name.split("-")[0];
  if (lastUnpacked.get(kind)?.name !== name) lastUnpacked.set(kind, { name, tree: unpack(name) });
  return lastUnpacked.get(kind).tree;
}
