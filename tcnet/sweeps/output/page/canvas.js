// Drawing: scales, axes, colours and marks. Nothing here knows about sweeps.

const INK = "#222", LINE = "#999", UNDEFINED = "#d9d9d9", DIVERGED = "#d55e00";

const short = (value) => typeof value === "number" ? String(Number(value.toPrecision(4))) : value;

// A cleared canvas at the screen's resolution, with the box that the data go in.
function surface(canvas, right) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = devicePixelRatio;
  canvas.width = width * ratio;
  canvas.height = height * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, left: 66, right: width - right, top: 10, bottom: height - 46 };
}

// The least and the greatest of the values that are defined, never the same.
function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  return low < high ? [low, high] : [Math.min(low, 0), Math.max(high, 0) || 1];
}

// A function from values to pixels, with round values for ticks.
function scale([low, high], from, to, log = false) {
  const warp = log ? Math.log : (value) => value;
  const place = (value) => from + (to - from) * (warp(value) - warp(low)) / (warp(high) - warp(low));
  place.ticks = [];
  if (log && high / low > 5) {
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
      for (const step of high / low > 300 ? [1] : [1, 2, 5]) place.ticks.push(step * 10 ** power);
    }
  } else {
    const least = (high - low) / 7, power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
    for (let k = 0; k < 9; k++) place.ticks.push((Math.floor(low / step) + k) * step);
  }
  place.ticks = place.ticks.filter((tick) => tick >= low && tick <= high);
  place.label = (tick) => String(Number(tick.toPrecision(8)));
  return place;
}

// The borders of the cell around each value of a grid, in the order of the values.
function cellsAround(values, log) {
  const [warp, back] = log ? [Math.log, Math.exp] : [(v) => v, (v) => v];
  const sorted = values.map(warp).sort((a, b) => a - b), borders = new Map();
  sorted.forEach((at, k) => {
    const below = sorted[k - 1] ?? 2 * at - (sorted[1] ?? at + 1);
    const above = sorted[k + 1] ?? 2 * at - below;
    borders.set(at, [back((at + below) / 2), back((at + above) / 2)]);
  });
  return values.map((value) => borders.get(warp(value)));
}

function drawAxes({ pen, left, right, top, bottom }, x, y, xTitle, yTitle) {
  pen.lineWidth = 1;
  pen.strokeStyle = LINE;
  pen.strokeRect(left - 0.5, top - 0.5, right - left + 1, bottom - top + 1);
  pen.fillStyle = INK;
  pen.textAlign = "right";
  for (const tick of y.ticks) {
    pen.fillRect(left - 4, y(tick), 3, 1);
    pen.fillText(y.label(tick), left - 7, y(tick));
  }
  pen.textAlign = "center";
  for (const tick of x.ticks) {
    pen.fillRect(x(tick), bottom + 1, 1, 3);
    pen.fillText(x.label(tick), x(tick), bottom + 14);
  }
  pen.save();
  pen.font = "14px system-ui, sans-serif";
  pen.fillText(xTitle, (left + right) / 2, bottom + 35);
  pen.rotate(-Math.PI / 2);
  pen.fillText(yTitle, -(top + bottom) / 2, 10);
  pen.restore();
}

function colourOf({ categories, colours, limits: [low, high] }, value) {
  if (categories.length) return colours[Math.round(value) % colours.length];
  const along = (colours.length - 1) * (value - low) / (high - low);
  const k = Math.max(0, Math.min(Math.floor(along), colours.length - 2));
  return `rgb(${colours[k].map((part, c) => Math.round(part + (along - k) * (colours[k + 1][c] - part)))})`;
}

// A scale for a column's values, whose ticks name its categories if it has any.
function scaleOfValues({ categories, limits }, from, to) {
  const place = scale(limits, from, to);
  if (!categories.length) return place;
  return Object.assign(place, { ticks: [...categories.keys()], label: (k) => categories[k] });
}

function drawColourBar({ pen, right, top, bottom }, column) {
  const [low, high] = column.limits, y = scaleOfValues(column, bottom, top);
  for (let row = top; row < bottom; row++) {
    pen.fillStyle = colourOf(column, high - (high - low) * (row + 0.5 - top) / (bottom - top));
    pen.fillRect(right + 12, row, 16, 1.5);
  }
  pen.fillStyle = INK;
  pen.textAlign = "left";
  for (const tick of y.ticks) pen.fillText(y.label(tick), right + 33, y(tick));
}

function drawDot(pen, { x, y }, radius, colour) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

function drawCross(pen, { x, y }, reach) {
  pen.strokeStyle = DIVERGED;
  pen.lineWidth = Math.min(2, reach / 2);
  pen.beginPath();
  for (const side of [-reach, reach]) {
    pen.moveTo(x - reach, y - side);
    pen.lineTo(x + reach, y + side);
  }
  pen.stroke();
}

// Black on white shows against any colour.
function drawOutline(pen, [x, y, width, height]) {
  for (const [colour, lineWidth] of [["#fff", 5], ["#000", 2]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth });
    pen.strokeRect(x, y, width, height);
  }
}
