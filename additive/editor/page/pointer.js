// The mouse on the picture: hovering, selecting, moving, resizing and drawing, seeking, zooming and panning.

import { clamp, hzOf, keyOf } from "./format.js";
import { endAt, noteAt, pitchNow, timesNow } from "./notes.js";
import { LEFT, RULER } from "./view.js";
import { markAt } from "./waveform.js";

const SLACK = 5; // pixels that a click may wander
const TIME_SLACK = 12; // and that a note may, sideways, before its time changes
const CURSORS = { move: "grab", resize: "ew-resize", stretch: "ew-resize", add: "copy" };

export function listen(view, selecting, { hover, seek, snapping, adding, editable, pickMark }) {
  const { canvas } = view;
  let drag = null;

  const pan = (dx, dy) => {
    const [seconds, ratio] = [view.timeAt(LEFT + dx) - view.start, view.hzAt(view.top + dy) / view.high];
    view.following &&= !dy;
    view.show(view.start + seconds, view.stop + seconds, view.low * ratio, view.high * ratio);
  };
  const timeAt = (x) => clamp(view.timeAt(x), 0, view.duration);

  /** What a drag from a pixel would do. */
  function gripAt(x, y, shift) {
    if (x < LEFT || y < RULER) return { kind: x < LEFT ? "pan" : "seek" };
    if (shift || !editable() || y < view.top) return { kind: "select" };
    if (view.mode === "note" && adding()) return { kind: "add" };
    const note = noteAt(view, x, y);
    const end = note && endAt(view, note, x);
    return { note, end, kind: end ? "resize" : note ? "move" : (view.traces.gripAt(x, y) ?? "select") };
  }

  const follow = {
    seek: (x) => seek(timeAt(x)),
    pan(x, y) {
      pan(drag.x - x, drag.y - y);
      Object.assign(drag, { x, y });
    },
    move(x, y, free) {
      const semitones = Math.abs(y - drag.y) > 2 ? keyOf(view.hzAt(y)) - keyOf(view.hzAt(drag.y)) : 0;
      const key = drag.note ? keyOf(pitchNow(drag.note)) - view.tuning : 0;
      drag.sideways ||= Math.abs(x - drag.x) > TIME_SLACK;
      view.dragged = {
        semitones: free ? semitones : Math.round(semitones) && Math.round(key + semitones) - key,
        delay: drag.sideways ? view.timeAt(x) - view.timeAt(drag.x) : 0,
      };
    },
    stretch(x) {
      const { start, stop } = view.traces.handle;
      view.dragged = { stretch: Math.max((view.timeAt(x) - start) / (stop - start), 0.01) };
    },
    resize(x) {
      const [start, end] = timesNow(drag.note);
      view.drawn = { start, end, pitch: pitchNow(drag.note), [drag.end]: timeAt(x) };
    },
    add(x) {
      const pitch = hzOf(Math.round(keyOf(view.hzAt(drag.y)) - view.tuning) + view.tuning);
      view.drawn = { start: timeAt(Math.min(x, drag.x)), end: timeAt(Math.max(x, drag.x)), pitch };
    },
    select(x, y) {
      const [low, high] = drag.y < view.top ? [1, view.highest] : [Math.max(y, drag.y), Math.min(y, drag.y)].map((each) => view.hzAt(each));
      view.band = { kind: "box", start: view.timeAt(Math.min(x, drag.x)), stop: view.timeAt(Math.max(x, drag.x)), low, high };
    },
  };

  canvas.oncontextmenu = canvas.ondragstart = (event) => event.preventDefault();
  canvas.onpointerleave = () => hover(null);
  canvas.onpointerdown = ({ offsetX: x, offsetY: y, button, pointerId, shiftKey }) => {
    getSelection().removeAllRanges(); // or the browser would drag the selected text instead
    canvas.setPointerCapture(pointerId);
    drag = { x, y, ...(button ? { kind: "pan" } : gripAt(x, y, shiftKey)) };
    view.following &&= !editable() || drag.kind === "seek";
    if (drag.kind === "seek") follow.seek(x);
    if (drag.note && !view.selectedNotes.includes(drag.note)) selecting.pickNote(drag.note, false);
  };
  canvas.onpointermove = ({ offsetX: x, offsetY: y, altKey, shiftKey }) => {
    hover(drag ? null : view.traces.pointAt(x, y), x, y);
    if (!drag) return void (canvas.style.cursor = CURSORS[gripAt(x, y, shiftKey).kind] ?? "");
    drag.moved ||= Math.hypot(x - drag.x, y - drag.y) > SLACK;
    if (drag.moved) follow[drag.kind](x, y, snapping() === altKey);
    view.draw();
  };
  canvas.onpointerup = ({ offsetX: x, offsetY: y, shiftKey }) => {
    const { kind, note, moved } = drag ?? {};
    if (!kind || kind === "seek" || kind === "pan") return void (drag = null);
    if (!moved && view.mode === "restore") pickMark(markAt(view, x, y));
    else if (!moved) selecting.pick(x, y, shiftKey);
    else if (kind === "select") selecting.box(view.band, view.mode === "note" && drag.y > view.top);
    else if (view.dragged) selecting.move(view.dragged);
    else if (view.drawn) selecting.draw(note, view.drawn);
    drag = view.band = null;
  };
  canvas.ondblclick = ({ offsetX: x, offsetY: y }) => {
    const note = editable() && noteAt(view, x, y);
    if (note) selecting.split(note, view.timeAt(x));
  };
  canvas.onpointercancel = () => (drag = view.band = view.dragged = view.drawn = null);
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) return pan(dx || dy, 0);
    const factor = Math.exp(clamp(dy, -200, 200) * (event.ctrlKey ? 0.01 : 0.002));
    if (event.altKey || event.offsetX < LEFT) {
      const hz = view.hzAt(event.offsetY);
      const [low, high] = [view.low, view.high].map((edge) => hz * (edge / hz) ** factor);
      view.following = false;
      if (high / low > 1.2) view.show(view.start, view.stop, low, high);
    } else {
      const time = view.timeAt(event.offsetX);
      const [start, stop] = [view.start, view.stop].map((edge) => time + (edge - time) * factor);
      if (stop - start > view.shortest || factor > 1) view.show(start, stop);
    }
  }, { passive: false });
}
