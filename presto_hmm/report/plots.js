// The plots of one source, each on a canvas.

const MARGIN = { left: 52, right: 14, top: 7, bottom: 33 }; // Pixels

const colours = new Map(); // Of the style sheet, as they are in this drawing

function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

function roundTicks(low, high, most) {
  const rough = (high - low) / Math.max(most, 2);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => decade * factor >= rough * 0.999);
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 12);
  const ticks = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9 * step && ticks.length < 30; n++) {
    ticks.push([n * step, (n * step).toFixed(decimals).replace("-", "\u2212")]);
  }
  return ticks;
}

function padded(values, least) {
  const low = Math.min(...values), high = Math.max(...values);
  const rim = Math.max(0.08 * (high - low), (least - (high - low)) / 2);
  return [low - rim, high + rim];
}

class Plot {
  constructor(id) {
    const canvas = document.querySelector(`#${id} canvas`);
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * devicePixelRatio, this.height * devicePixelRatio];
    this.left = MARGIN.left;
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  widthOf(text) {
    return this.pen.measureText(text).width;
  }

  // Text that is wider than `room` is squeezed
  say(text, x = this.width / 2, y = this.height / 2, align = "center", room = this.width) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour("faint") });
    this.pen.fillText(text, x, y, room);
  }

  // As many ticks as leave a gap between their numbers
  ticksAcross(low, high, pixels) {
    const widest = Math.max(...roundTicks(low, high, pixels / 50).map(([, text]) => this.widthOf(text)));
    return roundTicks(low, high, pixels / Math.max(50, 1.5 * widest + 8));
  }

  // Draw the axes, and keep what follows inside them. Without a name, the x axis has no numbers.
  axes([x0, x1], [y0, y1], xName, yName, yTicks) {
    const { pen, left } = this, { top } = MARGIN;
    const right = this.width - MARGIN.right, bottom = this.height - (xName ? MARGIN.bottom : MARGIN.top);
    this.box = [left, top, right - left, bottom - top];
    this.x = (value) => left + ((value - x0) / (x1 - x0)) * (right - left);
    this.y = (value) => bottom - ((value - y0) / (y1 - y0)) * (bottom - top);
    for (const [value, text] of this.ticksAcross(Math.min(x0, x1), Math.max(x0, x1), right - left)) {
      // A number at the end moves in, or 1000 would read as 100
      if (xName) this.say(text, Math.min(this.x(value), this.width - 1 - this.widthOf(text) / 2), bottom + 11);
      pen.fillRect(this.x(value) - 0.5, bottom, 1, 3);
    }
    for (const [value, text] of yTicks ?? roundTicks(y0, y1, (bottom - top) / 24)) {
      this.say(text, left - 5, this.y(value), "right", left - (yName ? 18 : 6));
      pen.fillRect(left - 3, this.y(value) - 0.5, 3, 1);
    }
    if (xName) this.say(xName, (left + right) / 2, bottom + 25);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.say(yName, -(top + bottom) / 2, 6, "center", bottom + top);
    pen.restore();
    pen.strokeStyle = colour("rule");
    pen.strokeRect(left - 0.5, top - 0.5, right - left + 1, bottom - top + 1);
    pen.beginPath();
    pen.rect(...this.box);
    pen.clip();
  }

  line(xs, ys, ink, dashes = [], lineWidth = 1.5) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour(ink), lineWidth });
    pen.setLineDash(dashes);
    pen.beginPath();
    xs.forEach((x, i) => ys[i] !== null && pen.lineTo(this.x(x), this.y(ys[i])));
    pen.stroke();
  }

  // The bins of one turn, over two turns
  steps(bins, ink, lineWidth) {
    const twice = [...bins, ...bins], edges = twice.flatMap((_, j) => [j / bins.length, (j + 1) / bins.length]);
    this.line(edges, twice.flatMap((value) => [value, value]), ink, [], lineWidth);
  }

  // Fill the axes with rows of S/N over two turns, the first at the bottom. A null is a gap in the data.
  shade(rows) {
    const sorted = rows.flat().filter((value) => value !== null).sort((a, b) => a - b), bins = rows[0].length;
    const quantile = (share) => sorted[Math.floor(share * (sorted.length - 1))];
    const low = Math.min(quantile(0.15), -1), high = Math.max(quantile(0.995), 3);
    const [ink, gap] = ["ink", "no-data"].map((name) => colour(name).match(/\w\w/g).map((pair) => parseInt(pair, 16)));
    const picture = Object.assign(document.createElement("canvas"), { width: 2 * bins, height: rows.length });
    const image = new ImageData(picture.width, picture.height);
    rows.forEach((row, i) => {
      row.forEach((value, j) => {
        const pixel = value === null ? [...gap, 255] : [...ink, 255 * Math.max((value - low) / (high - low), 0) ** 1.3];
        for (const turn of [0, bins]) image.data.set(pixel, 4 * ((rows.length - 1 - i) * 2 * bins + j + turn));
      });
    });
    picture.getContext("2d").putImageData(image, 0, 0);
    this.pen.imageSmoothingEnabled = false;
    this.pen.drawImage(picture, ...this.box);
  }

  dot(x, y, radius, ink) {
    this.pen.fillStyle = colour(ink);
    this.pen.beginPath();
    this.pen.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
    this.pen.fill();
  }

  // Shade the times at which a source does not show
  shadeOutside({ visible, duration }) {
    this.pen.fillStyle = colour("panel");
    for (const [start, end] of visible ? [[0, visible[0]], [visible[1], duration]] : []) {
      this.pen.fillRect(this.x(start), this.box[1], this.x(end) - this.x(start), this.box[3]);
    }
  }
}

const sumOf = (rows) => rows[0].map((_, j) => rows.reduce((sum, row) => sum + row[j], 0));

// The bins of a turn, turned so that the peak of `profile` is at phase 0.5
function centred(bins, profile) {
  const shift = profile.indexOf(Math.max(...profile)) + Math.ceil(bins.length / 2);
  return bins.map((_, j) => bins[(j + shift) % bins.length]);
}

// The S/N of each cell and of each bin of the profile
function unpackFold({ step, shares, cells }) {
  const bytes = Int8Array.from(atob(cells), (letter) => letter.charCodeAt(0));
  const bins = bytes.length / shares.length, total = shares.reduce((a, b) => a + b);
  const weights = shares.map((share) => share / total);
  const stored = shares.map((_, i) => Array.from(bytes.subarray(i * bins, (i + 1) * bins), (cell) => cell * step));
  const sums = sumOf(stored.map((row, i) => row.map((value) => Math.sqrt(weights[i]) * value)));
  return { rows: stored.map((row) => centred(row, sums)), profile: centred(sums, sums), weights, bins };
}

function drawProfile(plot, profile, xName = "") {
  plot.axes([0, 2], padded(profile, 4), xName, "S/N of a bin");
  plot.line([0, 2], [0, 0], "rule");
  plot.steps(profile, "ink");
}

function drawPhases(plot, { rows, weights }, duration) {
  plot.axes([0, 2], [0, duration], "Phase (turns)", "Time (s)");
  plot.shade(rows.map((row, i) => (weights[i] ? row : row.map(() => null))));
}

// The fold up to each time, less its noise. A steady source follows the dashes.
function drawGrowth(plot, { rows, weights, bins }, source) {
  const sum = new Array(bins).fill(0), shares = [0], snrs = [0];
  rows.forEach((row, i) => {
    row.forEach((value, j) => (sum[j] += Math.sqrt(weights[i]) * value));
    shares.push(shares[i] + weights[i]);
    const power = sum.reduce((total, value) => total + value ** 2, 0) / (shares[i + 1] || 1);
    snrs.push(Math.sqrt(Math.max(power - (bins - 1), 0)));
  });
  const times = snrs.map((_, i) => (i * source.duration) / rows.length);
  plot.axes([0, source.duration], [0, 1.1 * Math.max(...snrs, 5)], "Time (s)", "S/N");
  plot.shadeOutside(source);
  plot.line(times, shares.map((share) => snrs.at(-1) * Math.sqrt(share)), "faint", [3, 4]);
  plot.line(times, snrs, "ink");
}

function drawTrack(plot, source) {
  const { track, duration } = source, [low, high] = padded(track, 4);
  const [scale, unit] = (high - low) / duration > 2 ? [1, "Hz"] : [1e3, "mHz"];
  const offset = (bins) => (bins * scale) / duration;
  plot.axes([0, duration], [offset(low), offset(high)], "Time (s)", `Doppler shift (${unit})`);
  plot.shadeOutside(source);
  plot.line(track.map((_, i) => (i * duration) / (track.length - 1)), track.map(offset), "ink");
}

function drawCurve(plot, { range: [low, high, top], dms, snrs, empty, grid, pulsar, interference }) {
  plot.axes([low, high], [0, top], "DM (pc cm\u207b\u00b3)", "S/N");
  plot.pen.fillStyle = colour("faint");
  for (const dm of empty) plot.pen.fillRect(plot.x(dm) - 0.5, plot.y(0) - 9, 1, 9);
  plot.line(grid, pulsar, "clean");
  plot.line(grid, interference, "doubt", [5, 4]);
  dms.forEach((dm, i) => plot.dot(dm, snrs[i] ?? 0, dms.length > 80 ? 1.5 : 3, "ink"));
}

// The beams as on the sky, with east to the left. Without positions, they stand in a row.
function drawSky(plot, { beamSnrs }, { beams, offsets }) {
  const most = Math.max(...beamSnrs.map(([, snr]) => snr), 1);
  if (!offsets) {
    plot.axes([0, beams.length + 1], [0, 1.1 * most], "Beam", "S/N");
    beams.forEach((_, beam) => plot.dot(beam + 1, 0, 2, "faint"));
    for (const [beam, snr] of beamSnrs) plot.dot(beam + 1, snr, 3, "clean");
    return;
  }
  const [east, north] = offsets, ranges = offsets.map((values) => padded(values, 0));
  const size = [plot.width - MARGIN.left - MARGIN.right, plot.height - MARGIN.top - MARGIN.bottom];
  const perPixel = 1.15 * Math.max(...ranges.map(([low, high], axis) => (high - low) / size[axis]));
  const [across, up] = ranges.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * perPixel * size[axis]) / 2));
  plot.axes(across.reverse(), up, "East (arcmin)", "North (arcmin)");
  const widest = Math.min(Math.max((0.35 * Math.min(...size)) / Math.sqrt(beams.length), 4), 12);
  beams.forEach((_, beam) => plot.dot(east[beam], north[beam], 1.5, "faint"));
  for (const [beam, snr] of beamSnrs) plot.dot(east[beam], north[beam], Math.max(widest * Math.sqrt(snr / most), 2.5), "clean");
}

function drawPlots(source, contents) {
  colours.clear();
  placePanels(source.panels);
  drawPanels(source.panels);
  const [profile, phases, growth] = ["fold", "phases", "growth"].map((id) => new Plot(id));
  if (source.fold) {
    const fold = unpackFold(source.fold);
    drawProfile(profile, fold.profile);
    drawPhases(phases, fold, source.duration);
    if (!contents.beams) drawGrowth(growth, fold, source);
  } else {
    for (const plot of [profile, phases, growth]) plot.say("Its table holds no fold");
  }
  drawTrack(new Plot("track"), source);
  drawCurve(new Plot("curve"), source.curve);
  if (contents.beams) drawSky(new Plot("sky"), source, contents);
}
