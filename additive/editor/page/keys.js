// The keyboard shortcuts. They lie in three tables, since a control that has the focus needs some keys for itself.

import { MONITORS, controls, setControls } from "./controls.js";
import { $ } from "./dom.js";
import { focusCanvas, keyTarget } from "./focus.js";
import { clamp } from "./format.js";
import { hideMessage, messageIsShown } from "./messages.js";
import { redo, undo } from "./store.js";
import { PAGE_FRACTION } from "./view.js";

const FINE_STEP_SEMITONES = 0.1;
const DELAY_STEP_SECONDS = 0.02;
const SEEK_FRACTION = 0.05; // The playhead jumps by this fraction of the view's width.
const PITCH_PAGE_FRACTION = 0.3; // The view scrolls by this fraction of its height.
// Zooming in multiplies the seconds, or the octaves, in view by these factors.
const TIME_ZOOM_FACTOR = 0.5;
const PITCH_ZOOM_FACTOR = 0.6;

/** Press a button, unless the current mode hides it. */
function press(id) {
  if ($(id).checkVisibility()) $(id).click();
}

/** Return the name of a key press as the tables spell it, such as "ctrl+shift+z". Command counts as Ctrl. */
function shortcutName({ key, ctrlKey, metaKey, shiftKey }) {
  const hasCtrl = ctrlKey || metaKey;
  // A typed character, such as "?", already includes the effect of Shift.
  const isTypedCharacter = key.length === 1 && !hasCtrl;
  return (hasCtrl ? "ctrl+" : "") + (shiftKey && !isTypedCharacter ? "shift+" : "") + key.toLowerCase();
}

export function listenToKeys({ view, player, selectionPanel, restorePanel, setMode, setMonitor }) {
  /** Select the next (+1) or previous (-1) note in time, or under Restore the next or previous mark. */
  function selectAdjacent(direction, { extend = false } = {}) {
    if (view.mode === "restore") restorePanel.selectAdjacentMark(direction);
    else selectionPanel.selectAdjacentNote(direction, extend);
  }

  function removeSelected() {
    $(view.mode === "restore" ? "reject" : "remove").click();
  }

  function seekBy(viewFraction) {
    player.seek(clamp(player.position + viewFraction * view.span, 0, view.duration));
  }

  /** Dismiss the message; or else stop adding a note; or else clear the selection. */
  function cancel() {
    if (messageIsShown) {
      hideMessage();
    } else if (controls.addingNote) {
      setControls({ addingNote: false });
    } else {
      view.selectedMark = null;
      selectionPanel.select(null);
      restorePanel.showSelection();
    }
  }

  // These work wherever the focus is.
  const globalKeys = {
    "ctrl+z": undo,
    "ctrl+shift+z": redo,
    "ctrl+y": redo,
    "ctrl+s": () => press("save"),
    "ctrl+e": () => press("export"),
  };

  // These work unless the focus is in a field that takes typing.
  const commandKeys = {
    n: () => setMode("note"),
    p: () => setMode("partial"),
    r: () => press("restore"),
    "?": () => press("help"),
    escape: cancel,

    l: () => press("loop"),
    ",": () => seekBy(-SEEK_FRACTION),
    ".": () => seekBy(SEEK_FRACTION),
    ...Object.fromEntries(MONITORS.map((monitor, index) => [index + 1, () => setMonitor(monitor)])),

    "ctrl+a": () => selectionPanel.selectAll(),
    b: () => selectionPanel.selectBox(view.area),
    "[": () => selectionPanel.selectAdjacentPartial(-1),
    "]": () => selectionPanel.selectAdjacentPartial(1),

    delete: removeSelected,
    backspace: removeSelected,
    s: () => press("snap"),
    a: () => press("add"),
    x: () => press("split"),
    j: () => press("join"),
    t: () => press("tune-apply"),
    g: () => press("gap"),

    0: () => press("fit"),
    "+": () => view.zoomTime(TIME_ZOOM_FACTOR),
    "=": () => view.zoomTime(TIME_ZOOM_FACTOR),
    "-": () => view.zoomTime(1 / TIME_ZOOM_FACTOR),
    ">": () => view.zoomPitch(PITCH_ZOOM_FACTOR),
    "<": () => view.zoomPitch(1 / PITCH_ZOOM_FACTOR),
    z: () => restorePanel.zoomToSelectedMark(),
  };

  // These work unless the focus is in any field or slider, since those use the same keys to change their value.
  const navigationKeys = {
    home() {
      player.seek(0);
      view.scrollTo(0);
    },
    pageup: () => view.scroll(-PAGE_FRACTION),
    pagedown: () => view.scroll(PAGE_FRACTION),
    "shift+pageup": () => view.scroll(0, PITCH_PAGE_FRACTION),
    "shift+pagedown": () => view.scroll(0, -PITCH_PAGE_FRACTION),
    arrowleft: () => selectAdjacent(-1),
    arrowright: () => selectAdjacent(1),
    "shift+arrowleft": () => selectAdjacent(-1, { extend: true }),
    "shift+arrowright": () => selectAdjacent(1, { extend: true }),
    arrowup: () => selectionPanel.move({ semitones: 1 }),
    arrowdown: () => selectionPanel.move({ semitones: -1 }),
    "shift+arrowup": () => selectionPanel.move({ semitones: FINE_STEP_SEMITONES }),
    "shift+arrowdown": () => selectionPanel.move({ semitones: -FINE_STEP_SEMITONES }),
    "ctrl+arrowup": () => press("key-up"),
    "ctrl+arrowdown": () => press("key-down"),
    "ctrl+arrowleft": () => selectionPanel.move({ delay: -DELAY_STEP_SECONDS }),
    "ctrl+arrowright": () => selectionPanel.move({ delay: DELAY_STEP_SECONDS }),
  };

  /** Return the function that a key press should call, or null if the key is left to the browser. */
  function actionFor(event) {
    const focused = event.key === "Tab" ? event.target : keyTarget(event);
    if (event.altKey || focused.closest("dialog")) return null;
    if (event.key === " ") return focused.matches("button, select, [type=checkbox]") ? null : () => press("play");
    const name = shortcutName(event);
    if (name in globalKeys) {
      if (focused.matches("[type=number]")) focusCanvas(); // A value that is still being typed counts too.
      return globalKeys[name];
    }
    if (name in commandKeys && !focused.matches("[type=number], select")) return commandKeys[name];
    if (name in navigationKeys && !focused.matches("input, select, [role=slider]")) return navigationKeys[name];
    return null;
  }

  addEventListener("keydown", (event) => {
    const action = actionFor(event);
    if (!action) return;
    event.preventDefault();
    action();
  });
}
