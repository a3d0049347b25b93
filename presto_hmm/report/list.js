// The list of sources, to sort and filter.

const byId = (id) => document.getElementById(id);

// The only way in which the page's data become elements: as text
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const fixed = (value, decimals) => (value === null ? "" : value.toFixed(decimals));

function listColumns(ofBeams) {
  return [
    { name: "#", width: 42, ...NUMBERS.cand },
    { name: "Sigma", width: 60, ...NUMBERS.sigma, falling: true },
    { name: "Freq (Hz)", width: 82, ...NUMBERS.freq },
    { name: "DM", width: 62, ...NUMBERS.dm },
    { name: ofBeams ? "Beams" : "Hits", width: ofBeams ? 62 : 46, ...NUMBERS[ofBeams ? "beams" : "hits"], falling: true },
    { name: "Flags", value: (s) => s.flags.join(", "), words: true },
    { name: "Label", width: 92, value: (s) => (s.label === UNLABELLED ? "" : s.label), words: true, falling: true },
  ];
}

const FILTERS = ["filter", "show", "show-label"]; // The ids of the box and the menus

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
    for (const id of FILTERS) byId(id).addEventListener("input", () => this.refresh());
  }

  makeRow(source) {
    const row = element("tr", "", source.flags.length ? "flagged" : "");
    for (const { value, words, decimals } of this.columns) {
      row.append(words ? element("td", value(source), "words") : element("td", fixed(value(source), decimals)));
    }
    if (!source.flags.length && source.verdict === "cannot tell") row.classList.add("undecided");
    row.title = source.flags.join(", ") || `DM verdict: ${source.verdict}`;
    row.addEventListener("click", () => this.choose(source));
    return row;
  }

  makeHeading(column) {
    const heading = element("th", "", column.words ? "words" : "");
    heading.append(element("button", column.name));
    heading.addEventListener("click", () => {
      const place = this.columns.indexOf(column), [last, sign] = this.sorting ?? [];
      this.sort(place, last === place ? -sign : column.falling ? -1 : 1);
      this.refresh(null);
    });
    return heading;
  }

  sort(place, sign) {
    this.sorting = [place, sign];
    for (const heading of this.headings) heading.removeAttribute("aria-sort");
    this.headings[place].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const key = (source) => this.columns[place].value(source) ?? -Infinity;
    this.order.sort((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))) || a.cand - b.cand);
  }

  // All that the reader has set, as plain values
  get view() {
    return { chosen: this.chosen?.id, sorting: this.sorting, filters: FILTERS.map((id) => byId(id).value) };
  }

  set view({ chosen, sorting, filters = [] }) {
    filters.forEach((value, place) => (byId(FILTERS[place]).value = value));
    if (sorting) this.sort(...sorting);
    this.refresh(this.order.find((source) => source.id === chosen));
  }

  // A new label leaves its row in place until this is next called, so that a slip can be mended
  refresh(wanted = this.chosen) {
    const { count, sources, table } = this.contents, [text, show, label] = this.view.filters;
    const { passes, remarks } = parseFilter(text, this.contents);
    Object.assign(byId("filter-remarks"), { textContent: remarks.join(" "), hidden: !remarks.length });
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
