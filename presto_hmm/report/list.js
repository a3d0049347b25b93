// The list of sources, to sort and filter.

const byId = (id) => document.getElementById(id);

// The only way in which the page's data become elements: as text
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const fixed = (value, decimals) => (value === null ? "" : value.toFixed(decimals));

// What the list may be sorted by, or limited in
const NUMBERS = {
  cand: (s) => s.cand,
  sigma: (s) => s.sigma,
  snr: (s) => s.snr,
  freq: (s) => s.freq,
  period: (s) => 1000 / s.freq,
  dm: (s) => s.dm,
  hits: (s) => s.hits,
  beams: (s) => s.beamSnrs.length,
  pb: (s) => s.pb,
};

function listColumns(ofBeams) {
  const count = ofBeams ? NUMBERS.beams : NUMBERS.hits;
  return [
    { name: "#", width: 42, value: NUMBERS.cand },
    { name: "Sigma", width: 60, value: NUMBERS.sigma, decimals: 1, falling: true },
    { name: "Freq (Hz)", width: 82, value: NUMBERS.freq, decimals: 4 },
    { name: "DM", width: 58, value: NUMBERS.dm, decimals: 2 },
    { name: ofBeams ? "Beams" : "Hits", width: ofBeams ? 62 : 46, value: count, falling: true },
    { name: "Flags", value: (s) => s.flags.join(", "), words: true },
    { name: "Label", width: 88, value: (s) => (s.label === UNLABELLED ? "" : s.label), words: true, falling: true },
  ];
}

// Every term must hold: a limit such as freq>100, a word, or a word that must be absent such as -dm0
function parseFilter(text, beams) {
  const terms = text.toLowerCase().replace(/\s*([<>]=?|=)\s*/g, "$1").split(/\s+/).filter(Boolean);
  const tests = terms.map((term) => {
    const [, name, sign, limit] = term.match(/^([a-z]+)([<>]=?|=)(.*)$/) ?? [];
    if (Object.hasOwn(NUMBERS, name)) {
      if (!limit || Number.isNaN(+limit)) return () => true; // It is still being typed
      const holds = (value) => sign.includes(value < +limit ? "<" : value > +limit ? ">" : "=");
      return (s) => NUMBERS[name](s) !== null && holds(NUMBERS[name](s));
    }
    const isUnwanted = term.startsWith("-"), word = term.slice(+isUnwanted);
    return (s) => {
      const kinds = [s.flags.join(" ") || "clean", s.model, s.verdict, s.label].join(" ").toLowerCase();
      const names = [s.known, beams?.[s.beam] ?? "", s.file].join(" ").toLowerCase();
      // So that dm0 finds the flag and not obs_DM0.50.dat, and dispersed does not find undispersed
      const isFound = /^(dm0|dispersed)$/.test(word)
        ? kinds.split(" ").includes(word)
        : kinds.includes(word) || names.includes(word) || String(s.freq).startsWith(word);
      return !word || isFound !== isUnwanted;
    };
  });
  return (source) => tests.every((test) => test(source));
}

class SourceList {
  constructor(contents, onChoice) {
    Object.assign(this, { contents, onChoice, columns: listColumns(contents.beams), order: [...contents.sources] });
    const widths = this.columns.map(({ width }) => (width ? `${width}px` : "minmax(0, 1fr)"));
    byId("list").style.setProperty("--columns", widths.join(" "));
    this.body = document.querySelector("#list tbody");
    this.rows = new Map(contents.sources.map((source) => [source, this.makeRow(source)]));
    this.headings = this.columns.map((column) => this.makeHeading(column));
    document.querySelector("#list thead tr").append(...this.headings);
    byId("show-label").append(...LABELS.map(([name]) => new Option(name)));
    for (const id of ["filter", "show", "show-label"]) byId(id).addEventListener("input", () => this.refresh());
  }

  makeRow(source) {
    const row = element("tr", "", source.flags.length ? "flagged" : "");
    for (const { value, words, decimals } of this.columns) {
      row.append(words ? element("td", value(source), "words") : element("td", fixed(value(source), decimals)));
    }
    if (!source.flags.length && source.verdict === "cannot tell") row.classList.add("undecided");
    row.title = source.flags.join(", ");
    row.addEventListener("click", () => this.choose(source));
    return row;
  }

  makeHeading(column) {
    const heading = element("th", "", column.words ? "words" : "");
    heading.append(element("button", column.name));
    heading.addEventListener("click", () => {
      const was = heading.getAttribute("aria-sort");
      const sign = (was ? was === "ascending" : column.falling) ? -1 : 1;
      for (const other of this.headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const key = (source) => column.value(source) ?? -Infinity;
      this.order.sort((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))) || a.cand - b.cand);
      this.refresh(null);
    });
    return heading;
  }

  // A new label leaves its row in place until this is next called, so that a slip can be mended
  refresh(wanted = this.chosen) {
    const { beams, count, sources, table } = this.contents;
    const passes = parseFilter(byId("filter").value, beams), show = byId("show").value, label = byId("show-label").value;
    this.shown = this.order.filter(
      (s) => passes(s) && (show === "all" || (show === "flagged") === s.flags.length > 0) && (!label || s.label === label),
    );
    this.body.replaceChildren(...this.shown.map((source) => this.rows.get(source)));
    const rest = count > sources.length ? ` These are the best of the ${count} in ${table}.` : "";
    byId("shown").textContent = `Showing ${this.shown.length} of ${sources.length} sources.${rest}`;
    this.choose(this.shown.includes(wanted) ? wanted : this.shown[0]);
  }

  choose(source) {
    this.rows.get(this.chosen)?.removeAttribute("aria-selected");
    this.chosen = source;
    const row = this.rows.get(source), scroller = byId("scroller");
    if (row) {
      row.setAttribute("aria-selected", "true");
      // scrollIntoView would move the whole page in a narrow window
      const margin = 3 * row.offsetHeight, lowest = row.offsetTop + margin - scroller.clientHeight;
      scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, lowest), row.offsetTop - margin);
    }
    this.onChoice(source);
  }

  step(count) {
    const place = this.shown.indexOf(this.chosen) + count;
    this.choose(this.shown[Math.min(Math.max(place, 0), this.shown.length - 1)]);
  }

  showLabel(source) {
    this.rows.get(source).lastChild.textContent = this.columns.at(-1).value(source);
  }
}
