// Start the page, and join the keys and the buttons to it.

const contents = JSON.parse(byId("contents").textContent);
for (const source of contents.sources) source.label = storedLabel(source);

const list = new SourceList(contents, (source) => showSource(source, contents));

function warn(text) {
  Object.assign(byId("alert"), { textContent: text, hidden: !text });
}

function showProgress() {
  const labelled = contents.sources.filter((source) => source.label !== UNLABELLED);
  byId("progress").textContent = `${labelled.length} of ${contents.sources.length} labelled`;
}

function setLabel(source, label) {
  source.label = label;
  if (!storeLabel(source)) warn("This browser will not keep the labels. Export them before you leave the page.");
  list.showLabel(source);
}

function labelAndGoOn(label) {
  if (!list.chosen) return;
  setLabel(list.chosen, label);
  showProgress();
  list.step(label === UNLABELLED ? 0 : 1);
}

const exportLabels = () => download(`${contents.name}_labels.csv`, labelsAsCsv(contents));

async function importLabels(file) {
  const { labels, account } = readLabels(await textOf(file), contents.sources);
  for (const [source, label] of labels) setLabel(source, label);
  byId("imported").firstChild.textContent = `${file.name}: ${account}`;
  byId("imported").hidden = false;
  showProgress();
  list.refresh();
}

const STEPS = { a: -1, arrowleft: -1, arrowup: -1, d: 1, arrowright: 1, arrowdown: 1, pageup: -20, pagedown: 20, home: -Infinity, end: Infinity };
const ACTIONS = new Map([
  ...Object.entries(STEPS).map(([key, count]) => [key, () => list.step(count)]),
  ...LABELS.map(([name, key]) => [key, (event) => event.repeat || labelAndGoOn(name)]), // A held key labels once
  ["c", copyCommand],
  ["e", (event) => event.repeat || exportLabels()],
  ["/", () => byId("filter").select()],
]);

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target === byId("filter")) {
    if (event.key !== "Enter" && event.key !== "Escape") return;
    event.preventDefault();
    event.target.blur();
    return;
  }
  if (event.repeat && event.key === "Enter") event.preventDefault(); // Held on a button, it presses it once
  if (event.target instanceof HTMLSelectElement && event.key.length > 1) return; // Its arrows are its own
  const action = ACTIONS.get(event.key.toLowerCase());
  if (action) {
    event.preventDefault();
    action(event);
  }
});

byId("name").textContent = contents.name;
byId("name").title = `Written by presto_hmm ${contents.version}`;
byId("observation").textContent = byId("observation").title = contents.observation;
byId("plots").classList.toggle("with-sky", Boolean(contents.beams));
for (const [name, key, meaning] of LABELS) {
  const button = Object.assign(element("button", `${name} `), { value: name, title: meaning });
  button.append(element("kbd", key));
  // The second click of a double click would label the next source unseen
  button.addEventListener("click", (event) => event.detail > 1 || labelAndGoOn(name));
  byId("labels").append(button);
}
// A button that kept the focus after a click would be pressed again by Space or Enter
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
byId("imported").lastChild.addEventListener("click", () => {
  byId("imported").hidden = true;
  redraw();
});
for (const id of ["show", "show-label"]) byId(id).addEventListener("change", (event) => event.target.blur());
byId("copy").addEventListener("click", copyCommand);
byId("export").addEventListener("click", exportLabels);
byId("import").addEventListener("click", () => byId("import-file").click());
byId("import-file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await importLabels(target.files[0]);
  target.value = "";
});

const redraw = () => showSource(list.chosen, contents);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

// Another tab may have given labels, even while this page was put aside for Back
function takeStoredLabels() {
  for (const source of contents.sources) {
    source.label = storedLabel(source, source.label);
    list.showLabel(source);
  }
  showProgress();
  redraw();
}
addEventListener("storage", takeStoredLabels);
addEventListener("pageshow", (event) => event.persisted && takeStoredLabels());

// A reload, or Back, comes to the same view. A browser would fill the filter in and not apply it.
const VIEW = `presto_hmm.view.${location.pathname}`;
let lastView = null;
try {
  lastView = JSON.parse(sessionStorage.getItem(VIEW));
  addEventListener("pagehide", () => sessionStorage.setItem(VIEW, JSON.stringify(list.view)));
} catch {
  // The page then starts from the top
}
showProgress();
list.view = lastView ?? {};
