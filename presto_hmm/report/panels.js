// The plots that a program added to one source. panels.py says what each kind holds.

const isNumber = (value) => value !== null;

function drawAddedCurve(plot, { x, y, expected, x_name, y_name }) {
  const heights = [0, ...y, ...expected].filter(isNumber);
  plot.axes(padded(x, 1e-9 * Math.abs(x[0]) || 1), padded(heights, 1), x_name, y_name);
  plot.line(x.slice(0, expected.length), expected, "faint", [3, 4]);
  plot.line(x, y, "ink");
  x.forEach((at, i) => isNumber(y[i]) && plot.dot(at, y[i], x.length > 40 ? 1 : 2.5, "ink"));
}

function drawAddedProfiles(plot, { rows, labels, in_phase }) {
  const turned = rows.map((row) => centred(row, in_phase ? sumOf(rows) : row));
  const [low, high] = padded(rows.flat().filter(isNumber).concat(0), 4);
  if (rows.length === 1 && !labels.length) return drawProfile(plot, turned[0], "Phase (turns)");
  // Where the labels would touch, only some are written
  const every = Math.ceil((12 * rows.length) / (plot.height - MARGIN.top - MARGIN.bottom));
  const step = 0.7 * (high - low), base = (i) => (rows.length - 1 - i) * step;
  const ticks = labels.map((label, i) => [base(i), label]).filter((_, i) => i % every === 0);
  plot.left = Math.min(Math.max(plot.left, ...labels.map((label) => plot.widthOf(label) + 8)), plot.width / 2);
  plot.axes([0, 2], [low, base(0) + high], "Phase (turns)", "", ticks);
  turned.forEach((row, i) => plot.steps(row.map((value) => (isNumber(value) ? value + base(i) : null)), "ink", 1));
}

function drawAddedImage(plot, { rows, y_range: [first, last], y_name }) {
  const sum = sumOf(rows), turned = rows.map((row) => centred(row, sum));
  plot.axes([0, 2], [Math.min(first, last), Math.max(first, last)], "Phase (turns)", y_name);
  plot.shade(first > last ? turned.reverse() : turned);
}

const PANELS = { Curve: drawAddedCurve, Profiles: drawAddedProfiles, Image: drawAddedImage };

// All must be in place before any plot is drawn, since they take room from the others
function placePanels(panels) {
  const plots = byId("plots");
  for (const figure of plots.querySelectorAll(".added")) figure.remove();
  for (const figure of plots.children) figure.hidden = panels.some(({ replaces }) => replaces === figure.id);
  panels.forEach(({ title, replaces }, place) => {
    const figure = Object.assign(element("figure", "", "added"), { id: `panel-${place}`, title });
    if (replaces) figure.style.gridArea = replaces;
    figure.append(element("figcaption", title), Object.assign(element("canvas"), { role: "img", ariaLabel: title }));
    plots.append(figure);
  });
}

function drawPanels(panels) {
  panels.forEach((panel, place) => {
    const plot = new Plot(`panel-${place}`);
    if ((panel.rows?.flat() ?? panel.y).some(isNumber)) PANELS[panel.kind](plot, panel);
    else plot.say("Nothing to show");
  });
}
