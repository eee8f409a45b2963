// Save and Export, each with a download as the way out.

import { download } from "./api.js";
import { soloed } from "./mixer.js";
import { $, change, complain, say, send, state, watch } from "./store.js";

const SOUND = [".wav", ".flac", ".aiff", ".mp3", ".ogg", ".m4a"];
const PARTIALS = [".npz", ".sdif", ".ats", ".txt", ".csv"];

function showFormats() {
  const what = $("what").value;
  const partials = what === "partials";
  const own = PARTIALS.includes(state.format) ? [] : [state.format];
  const formats = partials ? [state.partials_format, ...PARTIALS] : what === "notes" ? [".mid"] : [...own, ...SOUND];
  $("format").replaceChildren(...[...new Set(formats)].map((suffix) => new Option(suffix, suffix)));
  $("bits").disabled = $("headroom").disabled = partials || what === "notes";
  $("solo-note").hidden = what === "stems" || what === "notes" || !soloed().length;
  $("solo-names").textContent = soloed().join(", ");
}

function asked() {
  const [bits, headroom] = [$("bits").value, $("headroom").value];
  return { what: $("what").value, format: $("format").value, ...(bits && { bits }), headroom: headroom === "auto" ? headroom : Number(headroom) };
}

/** `exporting` is told whether an export is under way. */
export function startExporting(exporting) {
  async function busy(job) {
    exporting(true);
    await job;
    exporting(false);
  }

  const fetchIt = (request) => busy(download("download", request).then(() => send("state"), complain));
  const write = (request) => busy(send("export", request, (error) => {
    if (error.conflict) say(error.message, true, { label: "Replace it", act: () => write({ ...request, overwrite: true }) });
    else say(error.message, true, error.unwritable && { label: "Download instead", act: () => fetchIt(request) });
  }));
  const fetchEdits = () => download("download-edits", {}, state.edits_name).catch(complain);

  $("save").onclick = () => send("save", {}, (error) => say(error.message, true, { label: "Download instead", act: fetchEdits }));
  watch((s) => [s.draft_failure, s.draft_failure && s.revision], () => state.draft_failure && say(
    `Your edits would not outlive a crash, since their draft ${state.draft_failure}. Make room and save them.`, true, { label: "Download them", act: fetchEdits },
  ));
  $("partials-option").hidden = !state.is_model;
  if (PARTIALS.includes(state.format)) $("what").value = "partials";
  $("what").onchange = showFormats;
  $("export").onclick = () => {
    const { value } = $("format");
    showFormats();
    if ([...$("format").options].some((option) => option.value === value)) $("format").value = value;
    $("exporting").returnValue = "";
    $("exporting").showModal();
  };
  $("unsolo").onclick = () => change(({ faders }) => (
    { faders: Object.fromEntries(Object.entries(faders).map(([name, fader]) => [name, { ...fader, solo: false }])) }
  )).then(() => ($("solo-note").hidden = !soloed().length));
  $("exporting").onclose = () => {
    const action = { write: () => write({ ...asked(), overwrite: false }), download: () => fetchIt(asked()), edits: fetchEdits };
    action[$("exporting").returnValue]?.();
  };
}
