// The entry point of the editor's page. It creates the parts of the page, and connects them to each other.
//
// State is kept in plain variables, and the page is drawn from them. The server's state is in store.js, the settings
// of this tab are in controls.js, and the visible range and the selection are in the View.

import { controls, setControls, showChoice } from "./controls.js";
import { $ } from "./dom.js";
import { startExporting } from "./exporting.js";
import { manageFocus } from "./focus.js";
import { listenToKeys } from "./keys.js";
import { showError } from "./messages.js";
import { resetHeldPeak } from "./meter.js";
import { faderGains, startMixer } from "./mixer.js";
import { startOverview } from "./overview.js";
import { listenToPointer } from "./pointer.js";
import { RestorePanel, removedHissFraction } from "./restoring.js";
import { SelectionPanel } from "./selecting.js";
import { showHeader, showProgress, showTuning } from "./status.js";
import { startStepList } from "./steps.js";
import { changeEdits, isSameJson, redo, send, state, undo, watch } from "./store.js";
import { Transport } from "./transport.js";
import { View } from "./view.js";

const MODE_KEY = `mode of ${location.pathname}`; // The mode is stored under this key, so that a reload keeps it.

const view = new View($("canvas"), state, showError);
const transport = new Transport(view);
const { player } = transport;
const selectionPanel = new SelectionPanel(view, {
  onSelect: updateMix,
  audition: (start, stop) => transport.audition(start, stop),
});
const restorePanel = new RestorePanel(view, selectionPanel, updateMix);
let isExporting = false;

/** Pass the faders, the monitor and the selection on to the player, and tell the view which sources are audible. */
function updateMix() {
  const gains = faderGains();
  const audible = gains.map((gain) => gain > 0);
  if (!isSameJson(audible, view.audible)) view.refresh();
  view.audible = audible;

  if (controls.monitor === "selection" && !view.selection) setControls({ monitor: "edit" });
  $("hear").querySelector("[data-value=selection]").disabled = !view.selection;
  const { monitor } = controls;
  player.setOptionalTracks({
    selection: monitor === "selection" ? view.selection : null,
    residual: monitor === "residual",
  });
  // Until the analysis has separated the sources, the faders have no effect.
  player.setMix(monitor, state.ready ? gains : gains.map(() => 1), removedHissFraction());
}

function setMonitor(monitor) {
  setControls({ monitor });
  updateMix();
}

/** Switch between the piano roll ("note"), the partials ("partial") and restoration ("restore"). */
function setMode(mode) {
  showChoice("modes", mode);
  sessionStorage.setItem(MODE_KEY, mode);
  document.body.dataset.mode = mode; // The style sheet then shows only the panels of this mode.
  view.setMode(mode);
  if (mode === "restore") send("survey"); // This starts the search for damage.
  updateMix();
}

/** Follow the sound's length, which changes when a model is stretched. A view of the whole sound stays whole. */
function updateDuration(previousState) {
  const showedAll = view.span >= view.duration;
  view.duration = state.length / state.rate;
  player.duration = view.duration;
  if (previousState) view.show(view.start, showedAll ? view.duration : view.stop);
}

/** Redraw the canvas and remix the sound, after the edits or the analysis have changed. */
function showEdits() {
  const { denoise_db: reductionDb, noise_range: noiseRange, hum, repair } = state.edits;
  const { findings } = state;
  view.sourceNames = state.names;
  view.tuning = state.tuning;
  view.noiseRange = noiseRange;
  // The speed lane shows measured wow even while its correction is off, so that finding must cause a new fetch too.
  // Clicks that were found but not repaired change only the marks, which are always fetched.
  const affectsLayers = reductionDb || hum || repair || findings.wow;
  view.restoration = affectsLayers ? { reductionDb, noiseRange, hum, repair, findings } : null;
  const { steps = [], faders = {} } = state.edits;
  view.editedSound = steps.length || Object.keys(faders).length ? [state.revision, state.redrawCount] : null;
  showTuning();
  view.refresh();
  resetHeldPeak();
  updateMix();
}

/** Make the player fetch again each range of time whose sound has changed since the previous state. */
function dropChangedSound(previousState) {
  if (!previousState) return;
  const newSpans = state.changedSpans.slice(previousState.changedSpans.length);
  for (const [start, stop] of newSpans) player.invalidate(start, stop);
}

function connectButtons() {
  for (const button of $("hear").children) button.onclick = () => setMonitor(button.dataset.value);
  for (const button of $("modes").children) button.onclick = () => setMode(button.dataset.value);
  $("a4").onchange = ({ target }) => changeEdits(() => ({ a4: target.value ? target.valueAsNumber : null }));
  $("undo").onclick = undo;
  $("redo").onclick = redo;
  $("snap").onclick = () => setControls({ snap: !controls.snap });
  $("add").onclick = () => setControls({ addingNote: !controls.addingNote });
  $("fit").onclick = () => view.zoomToFit();
  $("peak").onclick = resetHeldPeak;
  $("help").onclick = () => $("keys").showModal();
  $("faint").oninput = () => {
    view.partials.visibleRangeDb = $("faint").valueAsNumber;
    view.refresh();
  };
}

// Single partials can be moved only in a model, and only a recording can be restored.
view.partials.movable = state.is_model;
$("restore").hidden = state.is_model;
view.onFetched = () => {
  selectionPanel.showSelection();
  restorePanel.showSelection();
};

// Watchers run in the order in which they are added, so the overview's sees the new duration.
startMixer(updateMix);
startStepList((selection) => selectionPanel.select(selection));
startExporting((busy) => {
  isExporting = busy;
  showProgress(view.mode, isExporting);
});
watch(({ length }) => length, updateDuration);
startOverview($("overview"), view);
watch(({ edits, redrawCount }) => [edits, redrawCount], showEdits);
watch(({ changedSpans }) => changedSpans.length, dropChangedSound);
watch((wholeState) => wholeState, () => {
  showHeader();
  showProgress(view.mode, isExporting);
});

listenToPointer({ view, player, selectionPanel, restorePanel });
listenToKeys({ view, player, selectionPanel, restorePanel, setMode, setMonitor });
manageFocus();
connectButtons();
setMode(sessionStorage.getItem(MODE_KEY) ?? (state.is_model ? "partial" : "note"));
transport.start();
