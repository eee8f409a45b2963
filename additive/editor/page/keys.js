// The keyboard.

import { clamp } from "./format.js";
import { $, pressed, step } from "./store.js";

const NUDGE = { semitones: 0.1, seconds: 0.02 };
const HEARD = ["original", "edit", "residual", "selection", "removed"];

export function listenToKeys({ view, player, selecting, restoring, choose }) {
  const click = (id) => () => $(id).checkVisibility() && $(id).click();
  const move = (by) => () => selecting.move(by);
  const walk = (direction, adding) => () => (view.mode === "restore" ? restoring.walk(direction) : selecting.walk(direction, adding));
  const remove = () => $(view.mode === "restore" ? "reject" : "remove").click();
  const seekBy = (share) => () => player.seek(clamp(player.position + share * (view.stop - view.start), 0, view.duration));
  const anywhere = { "ctrl+z": () => step("undo"), "ctrl+shift+z": () => step("redo"), "ctrl+y": () => step("redo"), "ctrl+s": click("save"), "ctrl+e": click("export") };
  const unlessTyping = {
    l: click("loop"), 0: click("fit"), s: click("snap"), "?": click("help"), delete: remove, backspace: remove,
    a: click("add"), x: click("split"), j: click("join"), t: click("tune-apply"), g: click("gap"), "ctrl+a": () => selecting.all(),
    n: () => choose("tool", "note"), p: () => choose("tool", "partial"), r: click("restore"),
    ...Object.fromEntries(HEARD.map((heard, index) => [index + 1, () => choose("hear", heard)])),
    escape: () => (!$("message").hidden ? $("message").click() : pressed($("add")) ? $("add").click() : restoring.pick(null)),
    "+": () => view.zoom(0.5, 1), "=": () => view.zoom(0.5, 1), "-": () => view.zoom(2, 1), ">": () => view.zoom(1, 0.6), "<": () => view.zoom(1, 1 / 0.6),
    z: () => view.mark && restoring.zoomTo(view.mark),
    ",": seekBy(-0.05), ".": seekBy(0.05), "[": () => selecting.climb(-1), "]": () => selecting.climb(1),
    b: () => selecting.box({ kind: "box", start: view.start, stop: view.stop, low: view.low, high: view.high }),
  };
  const unlessInAControl = {
    home() {
      player.seek(0);
      view.show(0, view.stop - view.start);
    },
    pageup: () => view.scroll(-0.8), pagedown: () => view.scroll(0.8),
    "shift+pageup": () => view.scroll(0, 0.3), "shift+pagedown": () => view.scroll(0, -0.3),
    arrowleft: walk(-1), arrowright: walk(1), "shift+arrowleft": walk(-1, true), "shift+arrowright": walk(1, true),
    arrowup: move({ semitones: 1 }), arrowdown: move({ semitones: -1 }),
    "shift+arrowup": move({ semitones: NUDGE.semitones }), "shift+arrowdown": move({ semitones: -NUDGE.semitones }),
    "ctrl+arrowleft": move({ delay: -NUDGE.seconds }), "ctrl+arrowright": move({ delay: NUDGE.seconds }),
  };
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const command = event.ctrlKey || event.metaKey;
    const name = `${command ? "ctrl+" : ""}${event.shiftKey && (command || key.length > 1) ? "shift+" : ""}${key.toLowerCase()}`;
    const action = anywhere[name]
      ?? (key === " " && !target.matches("button, select, [type=checkbox]") ? click("play") : null)
      ?? (target.matches("[type=number], select") ? null : unlessTyping[name])
      ?? (target.matches("input, select, [role=slider]") ? null : unlessInAControl[name]);
    if (!action || event.altKey || target.closest("dialog")) return;
    event.preventDefault();
    action();
  });
  // After a click, Space should play rather than press that control again. Keyboard users keep their place.
  addEventListener("click", (event) => event.detail && !event.target.closest("dialog") && event.target.closest("button, [type=checkbox], [type=range]")?.blur());
}
