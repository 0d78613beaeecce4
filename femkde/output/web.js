// Draws the chosen field from its mesh at the screen's resolution, so that it is sharp at any zoom.
// Bokeh gives the arguments: plot, image, store, group, time, filter, note and bar. `packing.py` packs the store.
// Bokeh runs this whole file at each change, so what must last between runs is kept on `store`.

const MORE = 128; // the bit of a packed byte which says that another byte follows
const SLACK = 1e-9; // in barycentric weights, so that round-off leaves no pixel between two triangles
const QUICK_PIXELS = 1e6; // the most that a phone redraws without a noticeable wait
const SQUARED_ECCENTRICITY = 0.00669438; // of WGS 84
const INK = 0.25; // of the frame, which the lines of a network would cover at their usual width
const LINE_WIDTHS = [1, 3]; // of the page's pixels: the least and the most that are usual
const [THINNEST, THICKEST] = [0.8, 1.8]; // times the usual width: for the lines that stand out least, and most
const THINNEST_PIXELS = 1; // of the frame: a thinner line would have gaps
const CLEARLY = 0.15; // of the prominence, from 0 to 1: a line that stands out so much more hides a nearer one
const WAIT = 25; // milliseconds: one zoom changes several ranges, and needs only one drawing

// Return the whole numbers that `packed` in packing.py wrote as text.
function unpack(text) {
  const bytes = atob(text);
  const numbers = [];
  let number = 0;
  let code = 0;
  let placeValue = 1;
  for (let k = 0; k < bytes.length; k++) {
    const byte = bytes.charCodeAt(k);
    code += (byte & (MORE - 1)) * placeValue;
    placeValue *= MORE;
    if (byte < MORE) {
      const isNegative = code % 2 === 1;
      const size = Math.floor(code / 2);
      number += isNegative ? -size : size;
      numbers.push(number);
      code = 0;
      placeValue = 1;
    }
  }
  return Float64Array.from(numbers);
}

// Return the nodes' coordinates and the cells' corners, of which segments have two. They are unpacked on first use.
function meshOf(packed) {
  if (!packed.unpacked) {
    const [x, y, first, second, third] = packed.columns.map(unpack);
    const [left, bottom] = packed.low;
    packed.unpacked = {
      x: x.map((steps) => left + steps * packed.step),
      y: y.map((steps) => bottom + steps * packed.step),
      first: Uint32Array.from(first),
      second: Uint32Array.from(second),
      third: third && Uint32Array.from(third),
    };
  }
  return packed.unpacked;
}

// Return a panel's nodal values, which for a ratio stay logs. They are unpacked on first use.
function valuesOf(panel, kind) {
  function valueOf(steps) {
    if (kind === "signed") return panel.origin + steps * panel.step;
    if (kind === "ratio") return steps * panel.step;
    return steps > panel.floor ? Math.exp(steps * panel.step) : 0;
  }
  panel.unpacked ??= unpack(panel.steps).map(valueOf);
  return panel.unpacked;
}

// Return the linear field at the centres of the frame's pixels, row by row, with NaN off the mesh.
// Within a triangle abc it is f(a) + u (f(b) - f(a)) + v (f(c) - f(a)), at the point a + u (b - a) + v (c - a).
function rasterise(mesh, values, frame) {
  const { left, bottom, width, height, columns, rows } = frame;
  const { first, second, third } = mesh;
  const field = new Float32Array(columns * rows).fill(NaN);
  // In these coordinates, the centres of the pixels are whole numbers.
  const x = mesh.x.map((value) => ((value - left) / width) * columns - 0.5);
  const y = mesh.y.map((value) => ((value - bottom) / height) * rows - 0.5);
  for (let triangle = 0; triangle < first.length; triangle++) {
    const a = first[triangle];
    const b = second[triangle];
    const c = third[triangle];
    const firstColumn = Math.max(Math.ceil(Math.min(x[a], x[b], x[c])), 0);
    const lastColumn = Math.min(Math.max(x[a], x[b], x[c]), columns - 1);
    const firstRow = Math.max(Math.ceil(Math.min(y[a], y[b], y[c])), 0);
    const lastRow = Math.min(Math.max(y[a], y[b], y[c]), rows - 1);
    const abX = x[b] - x[a];
    const abY = y[b] - y[a];
    const acX = x[c] - x[a];
    const acY = y[c] - y[a];
    const twiceArea = abX * acY - abY * acX;
    for (let row = firstRow; row <= lastRow; row++) {
      for (let column = firstColumn; column <= lastColumn; column++) {
        const u = ((column - x[a]) * acY - (row - y[a]) * acX) / twiceArea;
        const v = ((row - y[a]) * abX - (column - x[a]) * abY) / twiceArea;
        if (u >= -SLACK && v >= -SLACK && u + v <= 1 + SLACK) {
          field[row * columns + column] = values[a] + u * (values[b] - values[a]) + v * (values[c] - values[a]);
        }
      }
    }
  }
  return field;
}

// Return the field of a network at the pixels that lie within half a line's width of a segment, as `rasterise` does.
// Each pixel takes the value at the nearest place, unless another stands out clearly more on the colour scale.
function rasteriseLines(mesh, values, frame, scale) {
  const { left, bottom, width, height, columns, rows } = frame;
  const { first, second } = mesh;
  const field = new Float32Array(columns * rows).fill(NaN);
  const x = mesh.x.map((value) => ((value - left) / width) * columns - 0.5);
  const y = mesh.y.map((value) => ((value - bottom) / height) * rows - 0.5);
  const usual = lineWidth(mesh, x, y, frame);
  const shades = shadesOf(values, scale).map((shade) => Math.min(shade, 1));
  const prominences = scale.kind === "ratio" ? shades.map((shade) => Math.abs(2 * shade - 1)) : shades;
  const squaredGaps = new Float32Array(columns * rows);
  const drawnProminences = new Float32Array(columns * rows).fill(-1);
  for (let segment = 0; segment < first.length; segment++) {
    const a = first[segment];
    const b = second[segment];
    const prominence = (prominences[a] + prominences[b]) / 2;
    const reach = Math.max(usual * (THINNEST + (THICKEST - THINNEST) * prominence), THINNEST_PIXELS) / 2;
    const firstColumn = Math.max(Math.ceil(Math.min(x[a], x[b]) - reach), 0);
    const lastColumn = Math.min(Math.max(x[a], x[b]) + reach, columns - 1);
    const firstRow = Math.max(Math.ceil(Math.min(y[a], y[b]) - reach), 0);
    const lastRow = Math.min(Math.max(y[a], y[b]) + reach, rows - 1);
    const abX = x[b] - x[a];
    const abY = y[b] - y[a];
    const squaredLength = abX ** 2 + abY ** 2 || 1;
    for (let row = firstRow; row <= lastRow; row++) {
      for (let column = firstColumn; column <= lastColumn; column++) {
        const u = Math.min(Math.max(((column - x[a]) * abX + (row - y[a]) * abY) / squaredLength, 0), 1);
        const squaredGap = (column - x[a] - u * abX) ** 2 + (row - y[a] - u * abY) ** 2;
        const pixel = row * columns + column;
        const lead = prominence - drawnProminences[pixel];
        if (squaredGap <= reach ** 2 && (lead > CLEARLY || (lead > -CLEARLY && squaredGap <= squaredGaps[pixel]))) {
          drawnProminences[pixel] = prominence;
          squaredGaps[pixel] = squaredGap;
          field[pixel] = values[a] + u * (values[b] - values[a]);
        }
      }
    }
  }
  return field;
}

// Return the usual width of a line in the frame's pixels, in which the nodes are at x and y. Many lines in view are thin.
function lineWidth({ first, second }, x, y, { columns, rows }) {
  let length = 1;
  for (let segment = 0; segment < first.length; segment++) {
    const a = first[segment];
    const b = second[segment];
    if (x[a] >= 0 && x[a] < columns && y[a] >= 0 && y[a] < rows) length += Math.hypot(x[b] - x[a], y[b] - y[a]);
  }
  const [least, most] = LINE_WIDTHS.map((pixels) => pixels * fineness());
  return Math.min(Math.max((INK * columns * rows) / length, least), most);
}

// Return the function of a value along which the colours are evenly spaced, as `Scale` in scales.py has it.
function linearising(scale) {
  if (scale.kind === "log") return Math.log;
  if (scale.knee) return (value) => Math.asinh(value / scale.knee);
  return (value) => value;
}

// Return where the values lie on the colour scale, which runs from 0 to 1.
function shadesOf(field, scale) {
  const linearised = linearising(scale);
  const bottom = linearised(scale.low);
  const range = linearised(scale.high) - bottom;
  return field.map((value) => (linearised(Math.max(value, scale.low)) - bottom) / range);
}

// Return the length on the ground of one unit along x, at that y, or null if the coordinates have no unit.
function metresPerUnit(ground, y) {
  if (!ground.radius) return ground.metres;
  const latitude = Math.atan(Math.sinh(y / ground.radius));
  return Math.cos(latitude) / Math.sqrt(1 - SQUARED_ECCENTRICITY * Math.sin(latitude) ** 2);
}

// Return how many pixels to draw for each of the page's own: more on a phone's fine screen, while that stays quick.
function fineness() {
  const affordable = Math.sqrt(QUICK_PIXELS / (plot.inner_width * plot.inner_height));
  return Math.max(Math.min(window.devicePixelRatio, affordable), 1);
}

// Return the rectangle that the plot shows, and its pixels. Return null until the plot has been laid out.
function currentFrame() {
  const left = plot.x_range.start;
  const bottom = plot.y_range.start;
  const width = plot.x_range.end - left;
  const height = plot.y_range.end - bottom;
  const columns = Math.round(plot.inner_width * fineness());
  const rows = Math.round(plot.inner_height * fineness());
  const isLaidOut = width > 0 && height > 0 && columns > 0 && rows > 0;
  return isLaidOut ? { left, bottom, width, height, columns, rows } : null;
}

// Fill the image with the panel's shades, and with its values for the tooltip.
function drawField(mesh, panel, scale, frame) {
  const isRatio = scale.kind === "ratio";
  const cells = meshOf(mesh);
  const field = (cells.third ? rasterise : rasteriseLines)(cells, valuesOf(panel, scale.kind), frame, scale);
  const values = isRatio ? field.map(Math.exp) : field;
  const BokehArray = image.data.shade[0].constructor;
  const shape = [frame.rows, frame.columns];
  image.data = {
    ...image.data,
    shade: [new BokehArray(shadesOf(field, scale), shape)],
    value: [new BokehArray(values, shape)],
    x: [frame.left],
    y: [frame.bottom],
    dw: [frame.width],
    dh: [frame.height],
  };
}

// Make the scale bar true in the middle of the frame, or hide it if the coordinates have no unit.
function updateScaleBar(ground, frame) {
  const metres = metresPerUnit(ground, frame.bottom + frame.height / 2);
  if (metres) bar.range.end = frame.width * metres;
  bar.visible = Boolean(metres);
}

function draw() {
  const frame = currentFrame();
  if (frame === null) return;
  store.opened ??= JSON.parse(store.data.json[0]);
  const { meshes, panels, scale, ground } = store.opened;
  const frames = time === null ? 1 : time.end + 1;
  const number = Number(group?.value ?? 0) * frames + (time?.value ?? 0);
  const panel = panels[number];
  drawField(meshes[panel.mesh], panel, scale, frame);
  filter.group = String(number);
  note.text = panel.note;
  updateScaleBar(ground, frame);
}

clearTimeout(store.waiting);
store.waiting = setTimeout(draw, WAIT);
