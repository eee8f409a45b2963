// Playback through Web Audio.
//
// The server renders the sound in short chunks, each with several tracks. Every track has a gain node of its own here,
// so a fader or another choice of monitor is heard at once, without new rendering:
//
//   edit    = sum(gain * source) - hiss fraction * gain of the rest * hiss
//   removed = hiss fraction * hiss + repairs
//
// Times are seconds in the recording. Only a name that ends in "ClockTime" is on the clock of the audio context.

import { call } from "./api.js";

const CHUNK_SECONDS = 2; // This must equal CHUNK_SECONDS in views.py.
const MAX_CACHED_CHUNKS = 24;
const PREFETCHED_CHUNKS = 2; // With two requests at a time, the server can use two cores.
const SCHEDULE_AHEAD_SECONDS = 2.5; // The next chunk is scheduled this long before the scheduled sound runs out.
const START_LATENCY_SECONDS = 0.02; // A chunk starts at least this far in the future, so that it starts on time.
const CLOCK_POLL_MS = 40;
const GAIN_TIME_CONSTANT_SECONDS = 0.008; // Gains are smoothed, so that a change does not click.
const METER_WINDOW_SAMPLES = 2048;
/** A position this close to the end of a range counts as its end, so that playing starts again from the beginning. */
export const END_MARGIN_SECONDS = 0.01;

// These are the indices of a chunk's tracks. When a selection is requested, its sound is the only track.
// The residual is the original minus all its partials. It differs from "the rest", which is the last of the sources.
const TRACK = { selection: 0, original: 0, residual: 1, hiss: 2, repairs: 3, firstSource: 4 };

const chunkIndexAt = (seconds) => Math.floor(seconds / CHUNK_SECONDS);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Player {
  playing = false;
  loop = null; // This is [start, stop], or null.

  #context = null;
  #output = null; // All tracks are summed in this node.
  #analysers = []; // There is one for each channel of the output.
  #gainNodes = []; // There is one for each track.
  #trackGains = [];
  #optionalTracks = { selection: null, residual: false };
  #chunks = new Map(); // It maps a chunk's index to a promise of its AudioBuffers, oldest first.
  #segments = []; // Each is a scheduled part of a chunk, {startClockTime, from, to, nodes}, in order of playing.
  #idlePosition = 0; // This is the position while no segment has begun.
  // Every start and stop raises this number. An async playback that sees it change has been cancelled, and returns.
  #generation = 0;
  #auditionRange = null;
  #positionBeforeAudition = null;

  /** `onStop` is called when playing ends by itself or fails, and `onError` with the error of a failure. */
  constructor({ rate, length, channels }, { onStop, onError }) {
    this.rate = rate;
    this.duration = length / rate;
    this.channels = Math.min(channels, 2); // The server sends at most two channels.
    this.onStop = onStop;
    this.onError = onError;
  }

  /** Return the time in the recording that is being heard. */
  get position() {
    if (!this.playing) return this.#idlePosition;
    const clockTime = this.#context.currentTime;
    const segment = this.#segments.findLast(({ startClockTime }) => startClockTime <= clockTime);
    return segment ? Math.min(segment.from + clockTime - segment.startClockTime, segment.to) : this.#idlePosition;
  }

  /** Return the largest magnitude among the latest samples of the output. */
  get peak() {
    if (!this.playing) return 0;
    const samples = new Float32Array(METER_WINDOW_SAMPLES);
    let peak = 0;
    for (const analyser of this.#analysers) {
      analyser.getFloatTimeDomainData(samples);
      for (const sample of samples) peak = Math.max(peak, Math.abs(sample));
    }
    return peak;
  }

  /**
   * Say which of the costly tracks the server must render: {selection, residual}, a selection or null and a boolean.
   * A change drops all cached sound.
   */
  setOptionalTracks(tracks) {
    if (JSON.stringify(tracks) === JSON.stringify(this.#optionalTracks)) return;
    this.#optionalTracks = tracks;
    this.invalidate(0, this.duration);
  }

  /**
   * Set the gain of every track. `monitor` is one of MONITORS in controls.js, `sourceGains` has a linear gain for each
   * source with the rest last, and `hissFraction` is the part of the hiss that the denoiser removes.
   */
  setMix(monitor, sourceGains, hissFraction) {
    const gains = new Array(TRACK.firstSource + sourceGains.length).fill(0);
    if (monitor === "edit") {
      sourceGains.forEach((gain, source) => (gains[TRACK.firstSource + source] = gain));
      // The hiss lies in the rest, so it is cancelled by adding it inverted, at the rest's gain.
      gains[TRACK.hiss] = -hissFraction * sourceGains.at(-1);
    } else if (monitor === "removed") {
      gains[TRACK.hiss] = hissFraction;
      gains[TRACK.repairs] = 1;
    } else {
      gains[TRACK[monitor]] = 1;
    }
    this.#trackGains = gains;
    this.#gainNodes.forEach((node, track) => {
      node.gain.setTargetAtTime(gains[track] ?? 0, this.#context.currentTime, GAIN_TIME_CONSTANT_SECONDS);
    });
  }

  /** Fetch the sound at a time before it is needed. */
  prefetch(seconds) {
    this.#fetchChunk(chunkIndexAt(seconds));
  }

  /** Drop the cached chunks between two times. If any of that sound is already scheduled, schedule it anew. */
  invalidate(start, stop) {
    const overlaps = (from, to) => from <= stop && to >= start;
    for (const index of this.#chunks.keys()) {
      if (overlaps(index * CHUNK_SECONDS, (index + 1) * CHUNK_SECONDS)) this.#chunks.delete(index);
    }
    if (this.playing && this.#segments.some(({ from, to }) => overlaps(from, to))) this.play(this.#auditionRange);
  }

  /** Play a range once, and then go back to the present position. Resolve when the range's first sound has arrived. */
  audition(start, stop) {
    const { position } = this;
    this.pause();
    this.#positionBeforeAudition = position;
    this.#idlePosition = Math.max(start, 0);
    this.play([this.#idlePosition, Math.min(stop, this.duration)]);
    return this.#fetchChunk(chunkIndexAt(this.#idlePosition)).catch(() => {}); // `play` reports any failure.
  }

  seek(seconds) {
    const wasPlaying = this.playing;
    this.pause();
    this.#idlePosition = seconds;
    if (wasPlaying) this.play();
  }

  /** Stop playing. After an audition, go back to the position from before it. */
  pause() {
    this.#stopSegments();
    this.#idlePosition = this.#positionBeforeAudition ?? this.#idlePosition;
    this.#positionBeforeAudition = null;
  }

  /** Play from the present position, through `auditionRange` if it is given, or else the loop or the whole sound. */
  async play(auditionRange = null) {
    if (!auditionRange && this.#positionBeforeAudition !== null) this.pause();
    const generation = ++this.#generation;
    this.#auditionRange = auditionRange;
    try {
      this.#context ??= new AudioContext({ sampleRate: this.rate });
      await this.#context.resume();
      const [start, stop] = auditionRange ?? this.loop ?? [0, this.duration];
      // Any sound that is playing goes on until the new sound has arrived, so the position is read again afterwards.
      await this.#fetchChunk(chunkIndexAt(this.#positionWithin(start, stop)));
      if (generation !== this.#generation) return;
      const from = this.#positionWithin(start, stop);
      this.#stopSegments();
      this.playing = true;
      this.#idlePosition = from;
      await this.#stream(from, start, stop);
    } catch (error) {
      this.pause();
      this.onStop();
      this.onError(error);
    }
  }

  /** Return the present position if it lies within a range, and otherwise the start of the range. */
  #positionWithin(start, stop) {
    const { position } = this;
    return position >= start && position < stop - END_MARGIN_SECONDS ? position : start;
  }

  /** Silence all scheduled sound, cancel the playback under way, and keep the position that it had reached. */
  #stopSegments() {
    this.#idlePosition = this.position;
    this.#generation++;
    this.playing = false;
    for (const { nodes } of this.#segments) nodes.forEach((node) => node.stop());
    this.#segments = [];
  }

  /** Schedule one chunk after another, from `position` until `stop`. A loop then goes on from `start`. */
  async #stream(position, start, stop) {
    const context = this.#context;
    const generation = this.#generation;
    const isCancelled = () => generation !== this.#generation;
    // Segments begin and end on whole samples, so that they join without a click.
    const roundToSample = (seconds) => Math.round(seconds * this.rate) / this.rate;
    const waitUntil = async (clockTime) => {
      while (!isCancelled() && context.currentTime < clockTime) await sleep(CLOCK_POLL_MS);
    };

    const end = roundToSample(stop);
    let from = roundToSample(position);
    let nextClockTime = 0;
    while (from < end) {
      const index = chunkIndexAt(from);
      const request = this.#fetchChunk(index);
      const buffers = await request;
      if (isCancelled()) return;
      if (this.#chunks.get(index) !== request) continue; // An edit has changed this sound while it was on its way.
      for (let next = index + 1; next <= index + PREFETCHED_CHUNKS && next * CHUNK_SECONDS < stop; next++) {
        this.#fetchChunk(next);
      }
      const to = Math.min((index + 1) * CHUNK_SECONDS, end);
      const startClockTime = Math.max(nextClockTime, roundToSample(context.currentTime + START_LATENCY_SECONDS));
      this.#scheduleSegment(buffers, startClockTime, from, to);
      nextClockTime = startClockTime + to - from;
      await waitUntil(nextClockTime - SCHEDULE_AHEAD_SECONDS);
      const wrapsAround = to >= end && this.loop && !this.#auditionRange;
      from = wrapsAround ? roundToSample(start) : to;
    }
    await waitUntil(nextClockTime);
    if (isCancelled()) return;
    this.pause();
    this.onStop();
  }

  /** Schedule every track of a chunk between the times `from` and `to`, and forget the segments that have ended. */
  #scheduleSegment(buffers, startClockTime, from, to) {
    const context = this.#context;
    const offsetInChunk = from - chunkIndexAt(from) * CHUNK_SECONDS;
    const nodes = buffers.map((buffer, track) => {
      const node = new AudioBufferSourceNode(context, { buffer });
      node.connect(this.#gainNodeOf(track));
      node.start(startClockTime, offsetInChunk, to - from);
      return node;
    });
    this.#segments = this.#segments.filter((segment) => segment.startClockTime + CHUNK_SECONDS > context.currentTime);
    this.#segments.push({ startClockTime, from, to, nodes });
  }

  /** Return a track's gain node, which is created on first use. */
  #gainNodeOf(track) {
    if (!this.#output) this.#createOutput();
    if (!this.#gainNodes[track]) {
      this.#gainNodes[track] = new GainNode(this.#context, { gain: this.#trackGains[track] ?? 0 });
      this.#gainNodes[track].connect(this.#output);
    }
    return this.#gainNodes[track];
  }

  /** Create the node that sums the tracks, and connect it to the speakers and to the meter's analysers. */
  #createOutput() {
    const context = this.#context;
    const splitter = new ChannelSplitterNode(context, { numberOfOutputs: this.channels });
    this.#output = new GainNode(context);
    this.#output.connect(context.destination);
    this.#output.connect(splitter);
    for (let channel = 0; channel < this.channels; channel++) {
      const analyser = new AnalyserNode(context, { fftSize: METER_WINDOW_SAMPLES });
      splitter.connect(analyser, channel);
      this.#analysers.push(analyser);
    }
  }

  /** Return a promise of a chunk's tracks as AudioBuffers, from the cache if it is there. */
  #fetchChunk(index) {
    if (!this.#chunks.has(index)) {
      if (this.#chunks.size >= MAX_CACHED_CHUNKS) {
        const [oldest] = this.#chunks.keys();
        this.#chunks.delete(oldest);
      }
      const request = { chunk: index, ...this.#optionalTracks, repairs: true };
      const buffers = call("sound", request).then((data) => this.#splitTracks(new Float32Array(data), index));
      buffers.catch(() => this.#chunks.delete(index));
      this.#chunks.set(index, buffers);
    }
    return this.#chunks.get(index);
  }

  /** Return an AudioBuffer for each track of a chunk, whose samples have the shape (tracks, channels, length). */
  #splitTracks(samples, chunkIndex) {
    const seconds = Math.min(CHUNK_SECONDS, this.duration - chunkIndex * CHUNK_SECONDS);
    const length = Math.round(seconds * this.rate);
    const trackCount = samples.length / length / this.channels;
    return Array.from({ length: trackCount }, (_, track) => {
      const buffer = new AudioBuffer({ length, numberOfChannels: this.channels, sampleRate: this.rate });
      for (let channel = 0; channel < this.channels; channel++) {
        const first = (track * this.channels + channel) * length;
        buffer.copyToChannel(samples.subarray(first, first + length), channel);
      }
      return buffer;
    });
  }
}
