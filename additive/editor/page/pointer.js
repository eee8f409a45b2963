// The mouse on the picture: hovering, selecting, seeking, zooming and panning.

import { clamp } from "./format.js";
import { LEFT, TOP } from "./view.js";

export function listen(view, { hover, pick, box, seek }) {
  const { canvas } = view;
  let drag = null;

  const pan = (dx, dy) => {
    const [seconds, ratio] = [view.timeAt(LEFT + dx) - view.start, view.hzAt(TOP + dy) / view.high];
    view.show(view.start + seconds, view.stop + seconds, view.low * ratio, view.high * ratio);
  };
  const seekTo = (x) => seek(clamp(view.timeAt(x), 0, view.duration));

  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onpointerleave = () => hover(null);
  canvas.onpointerdown = ({ offsetX: x, offsetY: y, button, pointerId }) => {
    canvas.setPointerCapture(pointerId);
    drag = { x, y, kind: button || x < LEFT ? "pan" : y < TOP ? "seek" : "select" };
    if (drag.kind === "seek") seekTo(x);
  };
  canvas.onpointermove = ({ offsetX: x, offsetY: y }) => {
    hover(drag ? null : view.pointAt(x, y), x, y);
    if (drag?.kind === "seek") seekTo(x);
    if (drag?.kind === "pan") {
      pan(drag.x - x, drag.y - y);
      Object.assign(drag, { x, y });
    }
    if (drag?.kind === "select" && (view.band || Math.hypot(x - drag.x, y - drag.y) > 5)) {
      const [start, stop] = [view.timeAt(Math.min(x, drag.x)), view.timeAt(Math.max(x, drag.x))];
      view.band = { kind: "box", start, stop, low: view.hzAt(Math.max(y, drag.y)), high: view.hzAt(Math.min(y, drag.y)) };
      view.draw();
    }
  };
  canvas.onpointerup = ({ offsetX: x, offsetY: y }) => {
    if (view.band) box(view.band);
    else if (drag?.kind === "select") pick(view.pointAt(x, y));
    drag = view.band = null;
  };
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
