// Labels: kept by the browser, and carried away as CSV.

// Each with its key and its meaning. The names and the keys are CandyJar's.
const LABELS = [
  ["T1_CAND", "i", "A good candidate"],
  ["T2_CAND", "o", "A possible candidate"],
  ["KNOWN_PSR", "p", "A known pulsar"],
  ["NB_PSR", "l", "A pulsar from a nearby beam"],
  ["RFI", "y", "Interference"],
  ["NOISE", "u", "Noise"],
  ["UNCAT", "r", "No label"],
];
const UNLABELLED = "UNCAT";
const ID_PREFIX = "id_"; // Without it, a spreadsheet takes an id such as 12345678901234e5 for a number

const isLabel = (text) => LABELS.some(([name]) => name === text);

// One item for each source, so that pages which are open together do not overwrite each other's labels
const storageKey = (source) => `presto_hmm.label.${source.id}`;

function storedLabel(source, otherwise = UNLABELLED) {
  try {
    const label = localStorage.getItem(storageKey(source));
    return isLabel(label) ? label : UNLABELLED;
  } catch {
    return otherwise;
  }
}

// False if the browser will not keep it
function storeLabel(source) {
  try {
    if (source.label === UNLABELLED) localStorage.removeItem(storageKey(source));
    else localStorage.setItem(storageKey(source), source.label);
    return true;
  } catch {
    return false;
  }
}

// Text that starts as a formula does gets an apostrophe, or a spreadsheet would run it
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])/.test(value) ? `'${value}` : value;
  return /[^\w.]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function labelsAsCsv({ sources, table, beams }) {
  const columns = {
    id: (s) => ID_PREFIX + s.id,
    table: () => table,
    cand: (s) => s.cand,
    beam: (s) => beams?.[s.beam],
    file: (s) => s.file,
    object: (s) => s.object,
    ra_deg: (s) => s.ra,
    dec_deg: (s) => s.dec,
    mjd: (s) => s.mjd,
    freq: (s) => s.freq,
    dm: (s) => s.dm,
    dm_fit: (s) => s.dmFit,
    dm_fit_err: (s) => s.dmError,
    dm_verdict: (s) => s.verdict,
    sigma: (s) => s.sigma,
    beam_sigma: (s) => s.beamSigma,
    snr: (s) => s.snr,
    model: (s) => s.model,
    pb: (s) => s.pb,
    x: (s) => s.x,
    flags: (s) => s.flags.join(","),
    known: (s) => s.known,
    classification: (s) => s.label,
  };
  const rows = [...sources].sort((a, b) => a.cand - b.cand).map((s) => Object.values(columns).map((of) => csvCell(of(s))));
  return [Object.keys(columns), ...rows].map((cells) => `${cells.join(",")}\r\n`).join("");
}

function download(name, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
