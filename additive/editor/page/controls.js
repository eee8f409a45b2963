// The settings of this tab that the server does not keep. The buttons that show them are drawn from `controls`.

import { $ } from "./dom.js";

/** These are the signals that the user can listen to, in the order of their buttons and of the keys 1 to 5. */
export const MONITORS = ["original", "edit", "residual", "selection", "removed"];

export const controls = {
  monitor: "edit", // This is the one of MONITORS that is played.
  snap: true, // A dragged note then lands on a semitone.
  addingNote: false, // The next drag on the piano roll then draws a new note.
};

/** Show which button of a group is chosen: the one whose data-value is `value`. */
export function showChoice(groupId, value) {
  for (const button of $(groupId).children) button.ariaPressed = String(button.dataset.value === value);
}

/** Change some of the controls, and redraw their buttons. */
export function setControls(changes) {
  Object.assign(controls, changes);
  showChoice("hear", controls.monitor);
  $("snap").ariaPressed = String(controls.snap);
  $("add").ariaPressed = String(controls.addingNote);
}
