// The transport: the Play and Loop buttons, the clock, and the playhead that the view follows.

import { call } from "./api.js";
import { $ } from "./dom.js";
import { formatTime } from "./format.js";
import { showError } from "./messages.js";
import { updateMeter } from "./meter.js";
import { END_MARGIN_SECONDS, Player } from "./player.js";
import { state } from "./store.js";

const MIN_LOOP_SECONDS = 0.05;
// A view that is narrower than this does not follow the playhead, since it would jump several times a second.
const MIN_FOLLOWED_VIEW_SECONDS = 0.5;

export class Transport {
  /** This is true from Play until Pause or the end. Unlike `player.playing`, it stays false during an audition. */
  running = false;

  constructor(view) {
    this.view = view;
    this.player = new Player(state, { onStop: () => this.#setRunning(false), onError: showError });
  }

  /** Enable the buttons, fetch the first sound, and begin to animate the playhead and the meter. */
  start() {
    $("play").onclick = () => this.#playOrPause();
    $("play").disabled = false;
    $("loop").onclick = () => this.#toggleLoop();
    this.player.prefetch(0);
    this.#animate();
  }

  /** Play a range of time once, unless the transport is running. Resolve when its sound has arrived. */
  async audition(start, stop) {
    if (!this.running) await this.player.audition(start, stop);
  }

  #setRunning(running) {
    this.running = running;
    $("play").textContent = running ? "Pause" : "Play";
  }

  /** Pause, or else play. If the playhead is outside the view or the loop, playing begins at their start. */
  #playOrPause() {
    const { view, player } = this;
    this.#setRunning(!this.running);
    player.pause(); // This also ends any audition.
    if (!this.running) return;
    const isInView = (time) => time >= view.start && time < view.stop - END_MARGIN_SECONDS;
    const [start, stop] = player.loop ?? [view.start, view.stop];
    if (!isInView(player.position) || player.position < start || player.position >= stop) player.seek(start);
    if (!isInView(player.position)) view.scrollTo(start);
    player.play();
  }

  async #toggleLoop() {
    const { view, player } = this;
    const range = await this.#rangeToLoop();
    player.loop = player.loop ? null : range;
    view.loop = player.loop;
    $("loop").ariaPressed = String(Boolean(player.loop));
    if (player.playing) player.play(); // This schedules the sound anew, within the new bounds.
    view.draw();
  }

  /** Return the [start, stop] in seconds of the selection, or of the view if nothing is selected. */
  async #rangeToLoop() {
    const { mode, selection } = this.view;
    let { start, stop } = this.view;
    if (mode === "restore") {
      if (selection?.kind === "box") ({ start, stop } = selection);
    } else if (selection) {
      const extent = await call("extent", selection).catch(showError);
      if (extent?.byteLength) [start, stop] = new Float64Array(extent);
    }
    stop = Math.max(stop, start + MIN_LOOP_SECONDS);
    return [Math.max(start, 0), Math.min(stop, this.player.duration)];
  }

  /** Move the playhead and the meter, in this frame of animation and in every later one. */
  #animate() {
    const { view, player } = this;
    const { position, peak } = player;
    if (position !== view.playhead) {
      const leavesView = player.playing && view.playhead <= view.stop && position > view.stop;
      view.playhead = position;
      $("clock").value = formatTime(position);
      if (leavesView && view.span > MIN_FOLLOWED_VIEW_SECONDS) view.scrollTo(position);
      view.draw();
    }
    updateMeter(peak);
    requestAnimationFrame(() => this.#animate());
  }
}
