// Labels from an exported file, which a spreadsheet may have saved again. Each row is accounted for.

const MOST_NAMED = 12; // Rows or sources in one sentence

async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

function cellsOf(text, delimiter) {
  const cell = new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${delimiter}\r\n]*))(${delimiter}|\r\n|\n|\r|$)`, "g");
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted ?? plain).trim());
    if (end !== delimiter) rows.push([]);
  }
  return rows;
}

// The rows below the headings, as cells by heading and with their numbers in the sheet. Undefined without headings.
function rowsOf(text) {
  for (const delimiter of ",;\t") {
    const rows = cellsOf(text, delimiter), lower = (cells) => cells.map((cell) => cell.toLowerCase());
    const top = rows.map(lower).findIndex((cells) => cells.includes("id") && cells.includes("classification"));
    if (top < 0) continue;
    const named = (cells) => Object.fromEntries(lower(rows[top]).map((name, i) => [name, cells[i] ?? ""]));
    return rows.map((cells, i) => ({ ...named(cells), number: i + 1 })).slice(top + 1);
  }
}

// Whether a cell shows this value, to its last digit. Undefined if either is no number.
function shows(cell = "", value) {
  const text = cell.replace(",", "."), exponent = +(text.match(/e(.*)/i)?.[1] ?? 0);
  if (!NUMBER.test(text) || !Number.isFinite(+text) || !Number.isFinite(value)) return undefined;
  // A spreadsheet keeps 15 digits at most
  return Math.abs(text - value) <= Math.max(10 ** (exponent - decimalsOf(text)), 1e-14 * Math.abs(value));
}

// An id without the prefix may have become a number, and lost digits. The row's other numbers then vouch for it.
function sourceOf(row, byIdentity, atRisk) {
  const id = row.id.toLowerCase().replace(/^'/, "").replace(ID_PREFIX, "");
  if (byIdentity.has(id)) return byIdentity.get(id);
  const matches = atRisk.filter((source) => {
    const signs = [shows(id, +source.id), shows(row.freq, source.freq), shows(row.dm, source.dm), shows(row.mjd, source.mjd)];
    return (signs[0] || signs[1]) && !signs.includes(false);
  });
  return matches.length === 1 && !/^[0-9a-f]*[a-df][0-9a-f]*$/.test(id) ? matches[0] : undefined;
}

function sentence(start, items) {
  const rest = items.length > MOST_NAMED ? ` and ${items.length - MOST_NAMED} more` : "";
  return items.length ? ` ${start.replace("#", items.length)}: ${items.slice(0, MOST_NAMED).join(", ")}${rest}.` : "";
}

// The label of each source that the file labels, and what came of its rows, in words
function readLabels(text, sources) {
  const rows = rowsOf(text), labels = new Map(), unmatched = [], unknown = [], overruled = [];
  if (!rows) return { labels, account: "it has no columns id and classification, so no label was taken." };
  const byIdentity = new Map(sources.map((source) => [source.id, source]));
  const atRisk = sources.filter((source) => NUMBER.test(source.id));
  for (const row of rows) {
    const label = row.classification.toUpperCase();
    if (!label || label === UNLABELLED) continue;
    const source = sourceOf(row, byIdentity, atRisk);
    if (!isLabel(label)) unknown.push(`row ${row.number} ("${row.classification}")`);
    else if (!source) unmatched.push(`row ${row.number} (${label}${row.freq ? ` at ${row.freq} Hz` : ""})`);
    else if ((labels.get(source) ?? label) !== label) overruled.push(`row ${row.number} (source ${source.cand})`);
    else labels.set(source, label);
  }
  const replaced = [...labels].filter(([source, label]) => source.label !== UNLABELLED && source.label !== label);
  const account = [
    `took ${labels.size} label${labels.size === 1 ? "" : "s"}.`,
    sentence("Replaced #", replaced.map(([source, label]) => `source ${source.cand} (${source.label} by ${label})`)),
    sentence("Could not match # to a source of this page", unmatched),
    sentence("Left out # with an unknown label", unknown),
    sentence("Left out # that an earlier row contradicts", overruled),
  ];
  return { labels, account: account.join("") };
}
