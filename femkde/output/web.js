// Draws the chosen field from its mesh at the screen's resolution, so that it is sharp at any zoom.
// Bokeh gives the arguments: plot, image, store, choice, filter, note and bar. `packing.py` packs the store.

function unpack(text) {
  const bytes = atob(text);
  const numbers = [];
  let sum = 0, code = 0, scale = 1;
  for (let k = 0; k < bytes.length; k++) {
    const byte = bytes.charCodeAt(k);
    code += (byte & 127) * scale;
    scale *= 128;
    if (byte < 128) {
      sum += code % 2 ? -(code - 1) / 2 : code / 2;
      numbers.push(sum);
      code = 0;
      scale = 1;
    }
  }
  return Float64Array.from(numbers);
}

function meshOf(packed) {
  if (!packed.unpacked) {
    const [x, y, a, b, c] = packed.columns.map(unpack);
    const placed = (column, axis) => column.map((v) => packed.low[axis] + v * packed.step);
    packed.unpacked = [placed(x, 0), placed(y, 1), Uint32Array.from(a), Uint32Array.from(b), Uint32Array.from(c)];
  }
  return packed.unpacked;
}

function valuesOf(packed, ratio) {
  const value = (v) => (ratio ? v * packed.step : v > packed.floor ? Math.exp(v * packed.step) : 0);
  return (packed.unpacked ??= unpack(packed.logs).map(value));
}

// The linear field at the centres of the pixels, with NaN off the mesh.
function rasterise([x, y, first, second, third], values, left, bottom, width, height, columns, rows) {
  const found = new Float32Array(columns * rows).fill(NaN);
  const u = x.map((v) => ((v - left) / width) * columns - 0.5);
  const w = y.map((v) => ((v - bottom) / height) * rows - 0.5);
  for (let t = 0; t < first.length; t++) {
    const a = first[t], b = second[t], c = third[t];
    const i0 = Math.max(Math.ceil(Math.min(u[a], u[b], u[c])), 0);
    const i1 = Math.min(Math.max(u[a], u[b], u[c]), columns - 1);
    const j0 = Math.max(Math.ceil(Math.min(w[a], w[b], w[c])), 0);
    const j1 = Math.min(Math.max(w[a], w[b], w[c]), rows - 1);
    const bu = u[b] - u[a], bw = w[b] - w[a], cu = u[c] - u[a], cw = w[c] - w[a];
    const area = bu * cw - bw * cu;
    for (let j = j0; j <= j1; j++) {
      for (let i = i0; i <= i1; i++) {
        const p = ((i - u[a]) * cw - (j - w[a]) * cu) / area;
        const q = ((j - w[a]) * bu - (i - u[a]) * bw) / area;
        if (p >= -1e-9 && q >= -1e-9 && p + q <= 1 + 1e-9) {
          found[j * columns + i] = values[a] + p * (values[b] - values[a]) + q * (values[c] - values[a]);
        }
      }
    }
  }
  return found;
}

// The length on the ground of one unit along x, at that y, or null if the coordinates have no unit.
function metresPerUnit(ground, y) {
  if (!ground.radius) return ground.metres;
  const SQUARED_ECCENTRICITY = 0.00669438; // of WGS 84
  const latitude = Math.atan(Math.sinh(y / ground.radius));
  return Math.cos(latitude) / Math.sqrt(1 - SQUARED_ECCENTRICITY * Math.sin(latitude) ** 2);
}

// How many pixels to draw for each of the page's own: more on a phone's fine screen, while that stays quick.
function fineness() {
  const QUICK_PIXELS = 1e6;
  const affordable = Math.sqrt(QUICK_PIXELS / (plot.inner_width * plot.inner_height));
  return Math.max(Math.min(window.devicePixelRatio, affordable), 1);
}

function draw() {
  const { meshes, panels, scale, ground } = (store.opened ??= JSON.parse(store.data.json[0]));
  const number = choice === null ? 0 : Number(choice.value);
  const left = plot.x_range.start, bottom = plot.y_range.start;
  const width = plot.x_range.end - left, height = plot.y_range.end - bottom;
  const columns = Math.round(plot.inner_width * fineness()), rows = Math.round(plot.inner_height * fineness());
  if (!(width > 0 && height > 0 && columns > 0 && rows > 0)) return;
  const panel = panels[number], ratio = scale.kind === "ratio";
  const found = rasterise(meshOf(meshes[panel.mesh]), valuesOf(panel, ratio), left, bottom, width, height, columns, rows);
  const bend = scale.kind === "log" ? Math.log : scale.knee ? (v) => Math.asinh(v / scale.knee) : (v) => v;
  const low = bend(scale.low), range = bend(scale.high) - low;
  const Picture = image.data.shade[0].constructor;
  const shade = new Picture(found.map((v) => (bend(Math.max(v, scale.low)) - low) / range), [rows, columns]);
  const value = new Picture(ratio ? found.map(Math.exp) : found, [rows, columns]);
  image.data = { ...image.data, shade: [shade], value: [value], x: [left], y: [bottom], dw: [width], dh: [height] };
  filter.group = String(number);
  note.text = panel.note;
  const metres = metresPerUnit(ground, bottom + height / 2);
  if (metres) bar.range.end = width * metres;
  bar.visible = Boolean(metres);
}

clearTimeout(store.waiting);
store.waiting = setTimeout(draw, 25);
