// The page. Text from the sweep reaches it only through textContent or a canvas.

const element = (id) => document.getElementById(id);
const sweep = JSON.parse(element("data").textContent);
const rasters = JSON.parse(element("rasters").textContent);
const controls = JSON.parse(element("controls").textContent);
const { parameters, columns, shape } = sweep;
const [IS_OK, IS_DIVERGED] = [0, 1], LARGEST_WORD = 65535;
const strides = shape.map((_, d) => shape.slice(d + 1).reduce((a, b) => a * b, 1));
const axes = parameters.filter((parameter) => !parameter.isSeed);
const hasCells = sweep.rows > sweep.trials, rowKind = !hasCells ? "trial" : sweep.trials === 1 ? "cell" : "row";

// The chosen point also sets the slice of each dimension that is not on the map.
let chosen = 0, marks = [], zoom = null, rasterBox = null;

const position = (point, dimension) => Math.floor(point / strides[dimension]) % shape[dimension];
const moved = (point, dimension, to) => point + (to - position(point, dimension)) * strides[dimension];
const valueAt = (parameter, point) => parameter.values[position(point, parameter.dimension)];
const inWords = (point, some = parameters) => some.map((p) => `${p.name} = ${short(valueAt(p, point))} ${p.unit}`.trim()).join(", ");
const shown = (column, value) => value === null ? "undefined" : column.categories[value] ?? short(value);
// A script's point can have other cells or another duration than the sweep as a whole.
const sizeOf = (raster) => raster[3] ?? sweep;
const isThinned = (raster) => raster && (raster[0] < sizeOf(raster).rows || raster[1] < sizeOf(raster).duration);
const view = () => ({
  column: columns[element("measure").value],
  across: axes[element("across").value],
  up: axes[element("up").value],
});

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function setText(id, text) {
  Object.assign(element(id), { textContent: text, hidden: !text });
}

function drawMap() {
  const { column, across, up } = view(), box = surface(element("map"), up ? 90 : 12), { pen } = box;
  const isGrid = up && !across.sampled && !up.sampled;
  const free = [across.dimension, up?.dimension];
  const fixed = [...shape.keys()].filter((dimension) => !free.includes(dimension));
  const points = [...sweep.points.keys()].filter(
    (point) => fixed.every((dimension) => position(point, dimension) === position(chosen, dimension)));
  const scaleOf = (parameter, from, to) => {
    const values = isGrid ? parameter.cells.flat() : parameter.values;
    const inset = isGrid ? 0 : Math.sign(to - from) * 12, [low, high] = extent(values);
    return scale([low, high], from + inset, to - inset, parameter.log && low > 0);
  };
  const x = scaleOf(across, box.left, box.right);
  const y = up ? scaleOf(up, box.bottom, box.top) : scaleOfValues(column, box.bottom - 34, box.top + 12);
  const radius = Math.max(1.5, Math.min(6, 170 / Math.sqrt(points.length)));
  marks = points.map((point) => {
    const value = column.values[point], height = up ? valueAt(up, point) : value;
    const mark = { point, value, x: x(valueAt(across, point)), y: height === null ? box.bottom - 10 : y(height) };
    mark.box = [mark.x - radius - 3, mark.y - radius - 3, 2 * radius + 6, 2 * radius + 6];
    if (isGrid) {
      const [left, right] = across.cells[position(point, across.dimension)].map((v) => Math.round(x(v)));
      const [bottom, top] = up.cells[position(point, up.dimension)].map((v) => Math.round(y(v)));
      mark.box = [left, top, right - left, bottom - top];
    }
    return mark;
  });
  for (const mark of marks) {
    const status = sweep.status[mark.point];
    const colour = mark.value === null ? UNDEFINED : up ? colourOf(column, mark.value) : "#0072b2";
    if (status === IS_DIVERGED) drawCross(pen, mark, Math.min(5, mark.box[2] / 2, mark.box[3] / 2));
    else if (status !== IS_OK) drawDot(pen, mark, 1.5, LINE);
    else if (!isGrid) drawDot(pen, mark, radius, colour);
    else Object.assign(pen, { fillStyle: colour }).fillRect(...mark.box);
  }
  drawAxes(box, x, y, across.title, (up ?? column).title);
  if (up) drawColourBar(box, column);
  drawOutline(pen, marks.find((mark) => mark.point === chosen).box);
}

function drawRasters() {
  const [rows, span] = rasters[chosen], control = controls[chosen], own = sizeOf(rasters[chosen]);
  const shared = zoom ?? [0, Math.min(span, control?.[1] ?? span) || own.duration];
  element("control").hidden = !control;
  const spikes = drawRaster("raster", rasters[chosen], shared, "");
  const ofControl = control ? `, and ${drawRaster("control", control, shared, "Control: ")} in the control` : "";
  element("raster-note").textContent = [
    `${spikes} spikes${ofControl}.`,
    [rasters[chosen], control].some(isThinned) && `Thinned to the first ${rows} of ${own.rows} ${rowKind}s and ${short(span)} of ${own.duration} s; the scores use all.`,
    own.window[1] - own.window[0] < own.duration && "Grey is not scored.",
    "Drag to zoom, click to zoom out.",
  ].filter(Boolean).join(" ");
}

// Gives the number of spikes in the raster.
function drawRaster(id, [rows, span, packed, own = sweep], [from, to], prefix) {
  const words = new Uint16Array(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
  const box = surface(element(id), 16), { pen } = box;
  const x = scale([from, to], box.left, box.right), y = scale([-0.5, rows - 0.5], box.top, box.bottom);
  const height = 0.8 * (y(1) - y(0));
  y.ticks = y.ticks.filter(Number.isInteger);
  if (sweep.trials === 1 && hasCells) y.label = (row) => sweep.cells[row] ?? row;
  pen.fillStyle = "#eee";
  for (const [start, stop] of [[from, own.window[0]], [own.window[1], to]]) {
    const [left, right] = [x(Math.max(start, from)), x(Math.min(stop, to))];
    if (left < right) pen.fillRect(left, box.top, right - left, box.bottom - box.top);
  }
  pen.fillStyle = "#000";
  for (let row = 0, next = rows; row < rows; row++) {
    for (const end = next + words[row]; next < end; next++) {
      const time = span * words[next] / LARGEST_WORD;
      if (time >= from && time <= to) pen.fillRect(Math.floor(x(time)), y(row) - height / 2, 1, height);
    }
  }
  drawAxes(box, x, y, "Time (s)", prefix + { trial: "Trial", cell: "Cell", row: "Trial, cell after cell" }[rowKind]);
  rasterBox = { ...box, from, to };
  return words.length - rows;
}

// A driven score's interval and p-value, and its mean over input seeds if there are several.
function detailsOf(column) {
  const [low, high, p, ...pooled] = column.details.map((values) => values[chosen]);
  const between = (a, b) => a === null || b === null ? "no interval" : `${a.toFixed(2)} to ${b.toFixed(2)}`;
  const lines = [`${between(low, high)}, p = ${p.toFixed(3)}`];
  if (pooled.length) lines.push(`all input seeds: ${pooled[0].toFixed(2)}, ${between(pooled[1], pooled[2])}`);
  return lines;
}

function showValues() {
  element("values").replaceChildren();
  for (const column of columns) {
    const row = add(element("values"), "tr"), value = column.values[chosen];
    const chance = column.chance && value !== null ? column.chance[chosen] : null;
    const figure = chance === null ? "" : column.surrogates ? `≈ ${chance.toFixed(2)}` : short(chance);
    const level = !figure || !sweep.control || column.details.length ? figure : `${figure} (${column.isOfControl ? "control" : "chance"})`;
    for (const textContent of [column.title, shown(column, value), level]) add(row, "td", { textContent });
    if (column.details.length && value !== null) {
      for (const textContent of detailsOf(column)) add(row.cells[1], "small", { textContent });
    }
    const cell = add(row, "td");
    if (chance === null) continue;
    const gauge = add(cell, "div", { className: "gauge" }), place = scale(column.reach, 0, 100);
    add(gauge, "i").style.left = `${place(chance)}%`;
    add(gauge, "i", { className: "value" }).style.left = `${place(value)}%`;
  }
}

function showPoint() {
  const status = sweep.status[chosen], number = sweep.points[chosen], raster = rasters[chosen];
  element("point").textContent = `Point ${number}: ${inWords(chosen)}`;
  const missing = "This point has not been run yet, or its file is damaged. Run the sweep again.";
  setText("problem", status === IS_DIVERGED ? `No result: ${sweep.reasons[number]}.` : raster ? "" : missing);
  element("result").hidden = !raster;
  if (raster) drawRasters();
  showValues();
  const values = [...parameters.map((p) => valueAt(p, chosen)), ...sweep.followers.map((f) => f[chosen])];
  element("command").textContent = sweep.command.map((part, k) => k % 2 ? values[part] : part).join("");
}

// A slider for each dimension that is not on the map.
function makeSliders() {
  const { across, up } = view();
  element("slices").replaceChildren();
  shape.forEach((size, dimension) => {
    if (size === 1 || dimension === across.dimension || dimension === up?.dimension) return;
    const label = add(element("slices"), "label");
    const slider = add(label, "input", { type: "range", max: size - 1, value: position(chosen, dimension) });
    const text = add(label, "span"), along = parameters.filter((p) => p.dimension === dimension);
    const name = () => text.textContent = inWords(chosen, along);
    slider.oninput = () => {
      choose(moved(chosen, dimension, Number(slider.value)));
      name();
    };
    name();
  });
}

function choose(point) {
  chosen = point;
  drawMap();
  showPoint();
}

function closest(candidates, distance) {
  return candidates.reduce((best, mark) => distance(mark) < distance(best) ? mark : best, candidates[0]);
}

function markUnder({ offsetX: x, offsetY: y }) {
  const holds = ({ box: [left, top, width, height] }) => x >= left && x < left + width && y >= top && y < top + height;
  const holding = marks.filter(holds);
  return closest(holding.length ? holding : marks, (mark) => Math.hypot(mark.x - x, mark.y - y));
}

function listen() {
  const map = element("map");
  map.onclick = (event) => choose(markUnder(event).point);
  map.onmousemove = (event) => {
    const { point, value } = markUnder(event);
    element("hover").textContent = `${inWords(point)}: ${[shown(view().column, value), "diverged", "not run yet"][sweep.status[point]]}`;
  };
  map.onmouseleave = () => element("hover").textContent = "";
  map.onkeydown = (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    const here = marks.find((mark) => mark.point === chosen);
    const ahead = (mark) => (mark.x - here.x) * step[0] + (mark.y - here.y) * step[1];
    const aside = (mark) => view().up ? Math.abs((mark.x - here.x) * step[1] + (mark.y - here.y) * step[0]) : 0;
    choose((closest(marks.filter((mark) => ahead(mark) > 0), (mark) => ahead(mark) + 3 * aside(mark)) ?? here).point);
  };
  element("raster").onpointerdown = element("control").onpointerdown = (down) => {
    const raster = down.target;
    raster.setPointerCapture(down.pointerId);
    raster.onpointerup = (up) => {
      const { left, right, from, to } = rasterBox;
      const ends = [down, up].map((event) => Math.min(Math.max(event.offsetX, left), right)).sort((a, b) => a - b);
      zoom = ends[1] - ends[0] > 4 ? ends.map((end) => from + (to - from) * (end - left) / (right - left)) : null;
      drawRasters();
    };
  };
  element("measure").onchange = drawMap;
  for (const [id, other] of [["across", "up"], ["up", "across"]]) {
    element(id).onchange = () => {
      if (element(id).value === element(other).value) element(other).value = element(id).value === "0" && axes.length > 1 ? 1 : 0;
      makeSliders();
      drawMap();
    };
  }
  element("copy").onclick = () => {
    getSelection().selectAllChildren(element("command"));
    navigator.clipboard?.writeText(element("command").textContent);
  };
  window.onresize = () => choose(chosen);
}

function begin() {
  document.title = `${sweep.model}: tcnet sweep`;
  for (const key of ["model", "description", "summary"]) setText(key, sweep[key]);
  const thinned = rasters.filter(isThinned).length;
  setText("thinning", [
    sweep.points.length < sweep.total && `This page holds ${sweep.points.length} of the ${sweep.total} points, evenly chosen; map.csv has them all.`,
    thinned && `${thinned} of the rasters are thinned to keep this page small. The sweep's folder holds every spike.`,
  ].filter(Boolean).join(" "));
  const rough = columns.find((column) => column.chance && column.surrogates);
  if (sweep.control) {
    document.body.className = "with-control";
    setText("baseline", "Baseline");
    setText("key", "● value, ○ baseline");
    setText("driven-note", `A driven score is 0 if the input has no effect, and 1 for identical trials. Under it are its 95 % interval and its p-value. ${sweep.control}`);
  }
  const hasChance = (column) => column.chance && !column.isOfControl && !column.details.length;
  setText("chance-note", columns.some(hasChance) ? "Chance is the score after shifting each trial in time by its own random offset. A score above it can come from the start that trials share."
    + (rough ? ` With ≈ it is a guide, from only ${rough.surrogates} of them; for a closer one: tcnet rescore DIR --measure ${rough.name}_chance.` : "") : "");
  for (const fact of sweep.facts) {
    const row = add(element("facts"), "tr");
    for (const textContent of fact) add(row, "td", { textContent });
  }
  columns.forEach((column, value) => {
    column.limits = column.categories.length ? [-0.5, column.categories.length - 0.5] : extent(column.values);
    column.reach = extent([0, ...column.limits, ...extent(column.chance ?? [0])]);
    add(element("measure"), "option", { value, textContent: column.title });
  });
  axes.forEach((axis, value) => {
    axis.cells = axis.sampled ? null : cellsAround(axis.values, axis.log);
    for (const id of axes.length > 1 ? ["across", "up"] : ["across"]) add(element(id), "option", { value, textContent: axis.name });
  });
  add(element("up"), "option", { value: -1, textContent: "the measure" });
  const longest = [...axes.keys()].sort((a, b) => axes[b].values.length - axes[a].values.length)
    .filter((k, rank) => rank === 0 || (rank === 1 && axes[k].values.length > 1)).sort((a, b) => a - b);
  [element("across").value, element("up").value] = [longest[0], longest[1] ?? -1];
  chosen = shape.reduce((point, size, dimension) => moved(point, dimension, (size - 1) >> 1), 0);
  listen();
  makeSliders();
  choose(chosen);
}

begin();
