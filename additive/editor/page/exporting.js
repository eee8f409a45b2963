// The Save button and the Export dialog. If the server cannot write a file, the page offers to download it instead.

import { download } from "./api.js";
import { $ } from "./dom.js";
import { showError, showMessage } from "./messages.js";
import { clearSolos, soloedNames } from "./mixer.js";
import { send, state, watch } from "./store.js";

const AUDIO_SUFFIXES = [".wav", ".flac", ".aiff", ".mp3", ".ogg", ".m4a"];
const MODEL_SUFFIXES = [".npz", ".sdif", ".ats", ".txt", ".csv"];

/** Return the suffixes in which "mix", "stems", "notes" or "partials" can be exported, with the default first. */
function suffixesFor(content) {
  if (content === "notes") return [".mid"];
  if (content === "partials") return [...new Set([state.partials_format, ...MODEL_SUFFIXES])];
  return MODEL_SUFFIXES.includes(state.format) ? AUDIO_SUFFIXES : [...new Set([state.format, ...AUDIO_SUFFIXES])];
}

/** Offer only the bit depths that the chosen format can hold. */
function showDepths() {
  const depths = state.depths[$("format").value] ?? [];
  for (const option of $("bits").options) option.disabled = option.value !== "" && !depths.includes(option.value);
  if (!depths.includes($("bits").value)) $("bits").value = "";
  $("bits").disabled = !depths.length;
}

/** Fill in the dialog for the chosen content. The format is `preferredSuffix` if that is possible. */
function showOptions(preferredSuffix = null) {
  const content = $("what").value;
  const suffixes = suffixesFor(content);
  $("format").replaceChildren(...suffixes.map((suffix) => new Option(suffix, suffix)));
  if (suffixes.includes(preferredSuffix)) $("format").value = preferredSuffix;

  const isAudio = content === "mix" || content === "stems";
  showDepths();
  $("headroom").disabled = !isAudio;

  const followsSolo = content === "mix" || content === "partials";
  $("solo-note").hidden = !followsSolo || !soloedNames().length;
  $("solo-names").textContent = soloedNames().join(", ");
}

/** Return the request for the export that the dialog's fields describe. */
function requestFromDialog() {
  const headroom = $("headroom").value;
  const request = {
    what: $("what").value,
    format: $("format").value,
    headroom: headroom === "auto" ? headroom : Number(headroom),
  };
  if ($("bits").value) request.bits = $("bits").value;
  return request;
}

const downloadEdits = () => download("download-edits", {}, state.edits_name).catch(showError);

function saveEdits(overwrite = false) {
  const replace = { label: "Replace them", onClick: () => saveEdits(true) };
  const downloadInstead = { label: "Download instead", onClick: downloadEdits };
  send("save", { overwrite }, (error) => showError(error, error.conflict ? replace : downloadInstead));
}

/** Warn if the server could not write the draft that protects unsaved edits from a crash. */
function warnOfDraftFailure() {
  if (!state.draft_failure) return;
  // The server words the failure as a predicate, such as "cannot be written (No space left on device)".
  const text = `Your edits would not outlive a crash, since their draft ${state.draft_failure}. `
    + "Make room and save them.";
  showMessage(text, { isError: true, offer: { label: "Download them", onClick: downloadEdits } });
}

/** Connect Save and Export. `onBusyChange` is called with true when an export begins, and with false when it ends. */
export function startExporting(onBusyChange) {
  async function showBusyUntil(promise) {
    onBusyChange(true);
    await promise;
    onBusyChange(false);
  }

  function exportAsDownload(request) {
    // The server's remarks on the export arrive with its state.
    showBusyUntil(download("download", request).then(() => send("state"), showError));
  }

  function exportToDisk(request, overwrite = false) {
    function offerAlternative(error) {
      let offer = null;
      if (error.conflict) offer = { label: "Replace it", onClick: () => exportToDisk(request, true) };
      else if (error.unwritable) offer = { label: "Download instead", onClick: () => exportAsDownload(request) };
      showError(error, offer);
    }
    showBusyUntil(send("export", { ...request, overwrite }, offerAlternative));
  }

  $("save").onclick = () => saveEdits();
  // While the draft fails, the warning is repeated after every edit.
  watch(({ draft_failure: failure, revision }) => (failure ? [failure, revision] : null), warnOfDraftFailure);

  const dialog = $("exporting");
  $("partials-option").hidden = !state.is_model;
  if (MODEL_SUFFIXES.includes(state.format)) $("what").value = "partials";
  $("what").onchange = () => showOptions();
  $("format").onchange = showDepths;
  $("export").onclick = () => {
    showOptions($("format").value);
    dialog.returnValue = ""; // Otherwise closing it with Escape would repeat the last export.
    dialog.showModal();
  };
  $("unsolo").onclick = async () => {
    await clearSolos();
    $("solo-note").hidden = !soloedNames().length;
  };
  // The dialog's return value is the value of the button that closed it.
  dialog.onclose = () => {
    if (dialog.returnValue === "write") exportToDisk(requestFromDialog());
    else if (dialog.returnValue === "download") exportAsDownload(requestFromDialog());
    else if (dialog.returnValue === "edits") downloadEdits();
  };
}
