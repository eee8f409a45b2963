// Where the keyboard's focus goes. Once a control has been used, Space and the arrows belong to the canvas again.
// Only a user who has reached a control by keyboard keeps the focus there.

import { $ } from "./dom.js";

let clickedMenu = null; // This is the <select> that was last opened with the pointer, while it has the focus.

/** Give the focus to the canvas. A field that had it then reports any value that was typed into it. */
export const focusCanvas = () => $("canvas").focus({ preventScroll: true });

/** Return the element that a key press is meant for. */
export function keyTarget({ target }) {
  // A menu that is closed with no new choice sends no event. But while it is open, no key reaches the page.
  if (target !== clickedMenu) return target;
  focusCanvas();
  return $("canvas");
}

export function manageFocus() {
  const outsideDialog = (handle) => (event) => {
    if (!event.target.closest?.("dialog")) handle(event);
  };
  const listen = (type, handle) => addEventListener(type, outsideDialog(handle));

  listen("pointerdown", ({ target }) => (clickedMenu = target.closest("select")));
  listen("focusout", ({ target }) => {
    if (target === clickedMenu) clickedMenu = null;
  });
  listen("change", ({ target }) => {
    if (target === clickedMenu) focusCanvas();
  });
  listen("click", ({ detail: mouseClickCount, target }) => {
    if (mouseClickCount && target.closest("button, [type=checkbox], [type=range]")) focusCanvas();
  });
  listen("keydown", ({ key, target }) => {
    if (target.matches("[type=number]") && (key === "Enter" || key === "Escape")) focusCanvas();
  });
  // The browser would give the focus back to the button that opened the dialog.
  for (const dialog of document.querySelectorAll("dialog")) dialog.addEventListener("close", focusCanvas);
}
