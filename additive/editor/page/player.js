// Playback. The server renders each track in short chunks; faders are gain nodes here, so they are heard at once.

import { call } from "./api.js";

const CHUNK = 2; // seconds, as on the server
const AHEAD = 2.5;
const KEPT_CHUNKS = 24;
const [ORIGINAL, RESIDUAL, HISS, REPAIRS, SOURCES] = [0, 1, 2, 3, 4];

export class Player {
  playing = false;
  loop = null; // [start, stop] in seconds
  #context = null;
  #gains = [];
  #levels = [];
  #chunks = new Map();
  #queued = []; // {when, from, to, nodes}, in order
  #position = 0;
  #run = 0;
  #extras = { selection: null, residual: false }; // which the server renders only while they are heard
  #ears = []; // an analyser for each channel
  #master = null;
  #once = null; // the time being auditioned
  #resumeAt = null; // where the playhead waits during an audition

  constructor({ rate, length, channels }, onStop, onError) {
    Object.assign(this, { rate, duration: length / rate, channels: Math.min(channels, 2), onStop, onError });
  }

  /** The highest sample of the last few hundredths of a second. */
  get peak() {
    const samples = new Float32Array(2048);
    let peak = 0;
    for (const ear of this.playing ? this.#ears : []) {
      ear.getFloatTimeDomainData(samples);
      for (const sample of samples) peak = Math.max(peak, Math.abs(sample));
    }
    return peak;
  }

  ask(extras) {
    if (JSON.stringify(extras) === JSON.stringify(this.#extras)) return;
    this.#extras = extras;
    this.invalidate(0, this.duration);
  }

  /** Fetch the sound at a time before it is asked for. */
  prepare(seconds) {
    this.#chunk(Math.floor(seconds / CHUNK));
  }

  /** Play a time once, and go back to where the playhead was. Resolves when its sound is here. */
  audition(start, stop) {
    const { position } = this;
    this.pause();
    [this.#resumeAt, this.#position] = [position, Math.max(start, 0)];
    this.play([this.#position, Math.min(stop, this.duration)]);
    return this.#chunk(Math.floor(this.#position / CHUNK)).catch(() => {});
  }

  get position() {
    const now = this.#context?.currentTime;
    const current = this.playing && this.#queued.findLast((part) => part.when <= now);
    return current ? Math.min(current.from + now - current.when, current.to) : this.#position;
  }

  /** `gains` has one factor a source, the rest last. `hiss` is the share of the hiss to take from the rest. */
  mix(heard, gains, hiss) {
    const edit = heard === "edit";
    this.#levels[ORIGINAL] = Number(heard === "original" || heard === "selection");
    this.#levels[RESIDUAL] = Number(heard === "residual");
    this.#levels[HISS] = heard === "removed" ? hiss : -edit * hiss * gains.at(-1);
    this.#levels[REPAIRS] = Number(heard === "removed");
    this.#levels.splice(SOURCES, Infinity, ...gains.map((gain) => edit * gain));
    this.#gains.forEach((node, track) => node.gain.setTargetAtTime(this.#levels[track] ?? 0, this.#context.currentTime, 0.008));
  }

  /** Forget the sound between two times, and only that. */
  invalidate(start, stop) {
    const touches = (from, to) => from <= stop && to >= start;
    for (const index of this.#chunks.keys()) if (touches(index * CHUNK, (index + 1) * CHUNK)) this.#chunks.delete(index);
    if (this.playing && this.#queued.some((part) => touches(part.from, part.to))) this.play(this.#once);
  }

  seek(seconds) {
    const resume = this.playing;
    this.pause();
    this.#position = seconds;
    if (resume) this.play();
  }

  pause() {
    this.#halt();
    [this.#position, this.#resumeAt] = [this.#resumeAt ?? this.#position, null];
  }

  #halt() {
    this.#position = this.position;
    this.#run++;
    this.playing = false;
    for (const part of this.#queued.splice(0)) part.nodes.forEach((node) => node.stop());
  }

  async play(once = null) {
    if (!once && this.#resumeAt !== null) this.pause();
    const run = ++this.#run;
    this.#once = once;
    try {
      this.#context ??= new AudioContext({ sampleRate: this.rate });
      await this.#context.resume();
      const [start, stop] = once ?? this.loop ?? [0, this.duration];
      const resumed = () => (this.position >= start && this.position < stop - 0.01 ? this.position : start);
      await this.#chunk(Math.floor(resumed() / CHUNK)); // what is playing plays on until the new sound is here
      if (run !== this.#run) return;
      const from = resumed();
      this.#halt();
      [this.playing, this.#position] = [true, from];
      await this.#feed(this.#run, from, start, stop);
    } catch (error) {
      this.pause();
      this.onStop();
      this.onError(error);
    }
  }

  async #feed(run, from, start, stop) {
    const context = this.#context;
    const toSample = (seconds) => Math.round(seconds * this.rate) / this.rate;
    const waitUntil = async (time) => {
      while (run === this.#run && context.currentTime < time) await new Promise((done) => setTimeout(done, 40));
    };
    let when = 0;
    for (from = toSample(from); from < toSample(stop); from = from >= toSample(stop) && this.loop && !this.#once ? toSample(start) : from) {
      const index = Math.floor(from / CHUNK);
      const buffers = await this.#chunk(index);
      if (run !== this.#run) return;
      for (const next of [index + 1, index + 2]) if (next * CHUNK < stop) this.#chunk(next); // so that the server can use two cores
      const to = Math.min((index + 1) * CHUNK, toSample(stop));
      when = Math.max(when, toSample(context.currentTime + 0.02));
      const nodes = buffers.map((buffer, track) => {
        const node = new AudioBufferSourceNode(context, { buffer });
        node.connect(this.#gain(track));
        node.start(when, from - index * CHUNK, to - from);
        return node;
      });
      this.#queued = [...this.#queued.filter((part) => part.when + CHUNK > context.currentTime), { when, from, to, nodes }];
      [when, from] = [when + to - from, to];
      await waitUntil(when - AHEAD);
    }
    await waitUntil(when);
    if (run !== this.#run) return;
    this.pause();
    this.onStop();
  }

  #gain(track) {
    if (!this.#gains[track]) {
      this.#gains[track] = new GainNode(this.#context, { gain: this.#levels[track] ?? 0 });
      this.#gains[track].connect((this.#master ??= this.#metered()));
    }
    return this.#gains[track];
  }

  #metered() {
    const context = this.#context;
    const [master, channels] = [new GainNode(context), new ChannelSplitterNode(context, { numberOfOutputs: this.channels })];
    master.connect(context.destination);
    master.connect(channels);
    this.#ears = Array.from({ length: this.channels }, (_, channel) => channels.connect(new AnalyserNode(context), channel));
    return master;
  }

  #chunk(index) {
    if (!this.#chunks.has(index)) {
      if (this.#chunks.size >= KEPT_CHUNKS) this.#chunks.delete(this.#chunks.keys().next().value);
      const buffers = call("sound", { chunk: index, ...this.#extras, repairs: true }).then((data) => this.#buffers(new Float32Array(data), index));
      buffers.catch(() => this.#chunks.delete(index));
      this.#chunks.set(index, buffers);
    }
    return this.#chunks.get(index);
  }

  #buffers(samples, index) {
    const length = Math.round(Math.min(CHUNK, this.duration - index * CHUNK) * this.rate);
    return Array.from({ length: samples.length / length / this.channels }, (_, track) => {
      const buffer = new AudioBuffer({ length, numberOfChannels: this.channels, sampleRate: this.rate });
      for (let channel = 0; channel < this.channels; channel++) {
        const first = (track * this.channels + channel) * length;
        buffer.copyToChannel(samples.subarray(first, first + length), channel);
      }
      return buffer;
    });
  }
}
