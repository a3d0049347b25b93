// The filter's terms. All must hold, and any that can do nothing is named.

// What the list may be sorted by, or limited in, with the decimals that the page shows
const NUMBERS = {
  cand: { value: (s) => s.cand, decimals: 0 },
  sigma: { value: (s) => s.sigma, decimals: 1 },
  snr: { value: (s) => s.snr, decimals: 1 },
  freq: { value: (s) => s.freq, decimals: 4 },
  period: { value: (s) => 1000 / s.freq, decimals: 6 },
  dm: { value: (s) => s.dm, decimals: 2 },
  hits: { value: (s) => s.hits, decimals: 0 },
  beams: { value: (s) => s.beamSnrs.length, decimals: 0 },
  pb: { value: (s) => s.pb, decimals: 0 },
};

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

const decimalsOf = (number) => Math.min(number.match(/\.(\d*)/)?.[1].length ?? 0, 20);

// A value counts as the page shows it, or to as many decimals as were typed. Undefined if it is no limit.
function limitTest(term) {
  const [, name, sign, limit] = term.match(/^([a-z]+)([<>]=?|==?)(.*)$/) ?? [];
  if (!Object.hasOwn(NUMBERS, name) || !NUMBER.test(limit)) return undefined;
  const { value, decimals } = NUMBERS[name];
  const typed = limit.includes("e") ? 20 : decimalsOf(limit);
  const digits = sign[0] === "=" ? typed : Math.max(typed, decimals);
  return (source) => {
    if (value(source) === null) return false;
    const shown = +value(source).toFixed(digits);
    return sign.includes(shown < +limit ? "<" : shown > +limit ? ">" : "=");
  };
}

function hasWord(source, word, beams) {
  const kinds = [source.flags.join(" ") || "clean", source.model, source.verdict, source.label].join(" ").toLowerCase();
  // So that dm0 finds the flag and not obs_DM0.50.dat, and dispersed does not find undispersed
  if (/^(dm0|dispersed)$/.test(word)) return kinds.split(" ").includes(word);
  const names = [source.known, beams?.[source.beam] ?? "", source.file].join(" ").toLowerCase();
  const frequencies = [String(source.freq), source.freq.toFixed(Math.max(decimalsOf(word), NUMBERS.freq.decimals))];
  return kinds.includes(word) || names.includes(word) || frequencies.some((text) => text.startsWith(word));
}

// A term is a limit such as freq>100, a word, or a word that must be absent such as -dm0
function parseFilter(text, { sources, beams }) {
  const tidy = text.toLowerCase().replaceAll("\u2212", "-").replace(/\s*([<>=]+)\s*/g, "$1");
  const tests = [], remarks = [];
  // A comma between digits stays, since dm<2,5 is not dm<2 and a frequency of 5
  for (const term of tidy.split(/[\s;&]|,(?!\d)|(?<!\d),/).filter(Boolean)) {
    const isUnwanted = term.startsWith("-"), word = term.slice(+isUnwanted);
    const test = /[<>=]/.test(word) ? limitTest(word) : word && ((source) => hasWord(source, word, beams));
    if (!test) {
      remarks.push(`"${term}" is not understood, and is left out. A limit is like dm<2.5, on ${Object.keys(NUMBERS).join(", ")}.`);
      continue;
    }
    if (!/[<>=]/.test(word) && !sources.some(test)) remarks.push(`No source has "${word}".`);
    tests.push((source) => test(source) !== isUnwanted);
  }
  return { passes: (source) => tests.every((test) => test(source)), remarks };
}
