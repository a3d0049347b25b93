// All that is shown of the chosen source.

function showSource(source, contents) {
  byId("detail").hidden = !source;
  byId("nothing").hidden = Boolean(source);
  if (!source) {
    byId("nothing").textContent = contents.sources.length ? "No source passes the filters." : "No candidates were found.";
    return;
  }
  const dm = source.dm === null ? "" : ` at DM ${source.dm}`;
  const heading = byId("heading");
  heading.className = source.flags.length ? "flagged" : "";
  heading.textContent = `${source.cand}. ${source.freq.toFixed(5)} Hz${dm}: ${source.flags.join(", ") || "clean"}`;
  const beam = contents.beams ? `beam ${contents.beams[source.beam]}` : "";
  heading.append(element("small", [source.model, beam, source.file].filter(Boolean).join(" \u00b7 ")));

  for (const button of byId("labels").children) button.setAttribute("aria-pressed", button.value === source.label);
  byId("facts").replaceChildren(...source.facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  byId("notes").replaceChildren(...[...source.notes, ...beamNotes(source, contents.beams)].map(makeNote));
  byId("command").textContent = source.command;
  byId("copy").textContent = "Copy";
  drawPlots(source, contents);
}

function makeNote([word, sentence, isDoubt]) {
  const note = element("li", "", isDoubt ? "doubt" : "");
  note.append(element("b", word), ` ${sentence}`);
  return note;
}

function beamNotes({ beamSnrs }, names) {
  if (!names) return [];
  const best = [...beamSnrs].sort((a, b) => b[1] - a[1]).slice(0, 6);
  const listed = best.map(([beam, snr]) => `${fixed(snr, 0)} in ${names[beam]}`).join(", ");
  return [[`${beamSnrs.length} of ${names.length} beams`, `S/N ${listed}${beamSnrs.length > best.length ? ", \u2026" : "."}`, false]];
}

async function copyCommand() {
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(byId("command").textContent);
  } catch {
    // A page that is served over plain HTTP has no clipboard
    getSelection().selectAllChildren(byId("command"));
    isCopied = document.execCommand("copy");
  }
  byId("copy").textContent = isCopied ? "Copied" : "Press Ctrl-C";
}
