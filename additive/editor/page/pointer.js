// The mouse on the picture: hovering, selecting, moving notes, seeking, zooming and panning.

import { clamp, keyOf } from "./format.js";
import { noteAt } from "./notes.js";
import { LEFT, TOP } from "./view.js";

const SLACK = 5; // pixels that a click may wander
const TIME_SLACK = 12; // and that a note may, sideways, before its time changes

export function listen(view, selecting, { hover, seek, tool, snapping }) {
  const { canvas } = view;
  let drag = null;

  const pan = (dx, dy) => {
    const [seconds, ratio] = [view.timeAt(LEFT + dx) - view.start, view.hzAt(TOP + dy) / view.high];
    view.show(view.start + seconds, view.stop + seconds, view.low * ratio, view.high * ratio);
  };
  const seekTo = (x) => seek(clamp(view.timeAt(x), 0, view.duration));

  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onpointerleave = () => hover(null);
  canvas.onpointerdown = ({ offsetX: x, offsetY: y, button, pointerId, shiftKey }) => {
    canvas.setPointerCapture(pointerId);
    const note = tool() === "note" && !shiftKey && noteAt(view, x, y);
    drag = { x, y, note, kind: button || x < LEFT ? "pan" : y < TOP ? "seek" : note ? "move" : "select" };
    if (drag.kind === "seek") seekTo(x);
    if (drag.kind === "move" && !view.selectedNotes.includes(note)) selecting.pickNote(note, false);
  };
  canvas.onpointermove = ({ offsetX: x, offsetY: y, altKey }) => {
    hover(drag ? null : view.pointAt(x, y), x, y);
    if (!drag) return void (canvas.style.cursor = tool() === "note" && noteAt(view, x, y) ? "grab" : "");
    drag.moved ||= Math.hypot(x - drag.x, y - drag.y) > SLACK;
    if (drag.kind === "seek") seekTo(x);
    if (drag.kind === "pan") {
      pan(drag.x - x, drag.y - y);
      Object.assign(drag, { x, y });
    }
    if (drag.kind === "move" && drag.moved) {
      const free = Math.abs(y - drag.y) > 2 ? keyOf(view.hzAt(y)) - keyOf(view.hzAt(drag.y)) : 0;
      drag.sideways ||= Math.abs(x - drag.x) > TIME_SLACK;
      view.dragged = {
        semitones: snapping() === altKey ? free : selecting.snapped(drag.note, free),
        delay: drag.sideways ? view.timeAt(x) - view.timeAt(drag.x) : 0,
      };
    }
    if (drag.kind === "select" && drag.moved) {
      const [start, stop] = [view.timeAt(Math.min(x, drag.x)), view.timeAt(Math.max(x, drag.x))];
      view.band = { kind: "box", start, stop, low: view.hzAt(Math.max(y, drag.y)), high: view.hzAt(Math.min(y, drag.y)) };
    }
    view.draw();
  };
  canvas.onpointerup = ({ offsetX: x, offsetY: y, shiftKey }) => {
    if (view.dragged) selecting.move(view.dragged).then(() => view.settle());
    else if (view.band && view.ready) selecting.box(view.band, shiftKey);
    else if (drag?.kind === "select" || drag?.kind === "move") selecting.pick(x, y, tool(), shiftKey);
    drag = view.band = null;
  };
  canvas.onpointercancel = () => (drag = view.band = view.dragged = null);
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) return pan(dx || dy, 0);
    const factor = Math.exp(clamp(dy, -200, 200) * (event.ctrlKey ? 0.01 : 0.002));
    if (event.altKey || event.offsetX < LEFT) {
      const hz = view.hzAt(event.offsetY);
      const [low, high] = [view.low, view.high].map((edge) => hz * (edge / hz) ** factor);
      if (high / low > 1.2) view.show(view.start, view.stop, low, high);
    } else {
      const time = view.timeAt(event.offsetX);
      const [start, stop] = [view.start, view.stop].map((edge) => time + (edge - time) * factor);
      if (stop - start > 0.1) view.show(start, stop);
    }
  }, { passive: false });
}
