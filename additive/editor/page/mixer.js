// The Sources panel: the choice of how the recording is separated, and a channel strip for each source.

import { $, cloneTemplate } from "./dom.js";
import { dbToGain } from "./format.js";
import { showMessage } from "./messages.js";
import { changeEdits, onRefusal, state, watch } from "./store.js";
import { sourceColour } from "./theme.js";

const MAX_FULL_SIZE_STRIPS = 4; // With more sources than this, the strips are drawn closer together.
const MAX_SCORE_MEGABYTES = 8;
const BYTES_PER_MEGABYTE = 2 ** 20;
const WHOLE_BAND = "lead,bass,drums"; // This is the value of the menu's entry for all three.
const SWITCHES = ["mute", "solo"]; // Each is a key of a fader, and the class of its button.

// This holds each source's {gain_db, mute, solo} as it is shown and heard. It changes as soon as the user moves a
// control, without waiting for the server.
let liveFaders = [];

/** Return a source's fader as the server has it. */
function storedFader(name) {
  const { faders = {} } = state.edits;
  // A source may be named like a property that every object inherits, such as "constructor".
  const stored = Object.hasOwn(faders, name) ? faders[name] : {};
  return { gain_db: 0, ...stored };
}

function storeFader(name, changes) {
  changeEdits(({ faders = {} }) => ({ faders: { ...faders, [name]: { ...storedFader(name), ...changes } } }));
}

export const soloedNames = () => state.names.filter((name) => storedFader(name).solo);

export function clearSolos() {
  return changeEdits(({ faders }) => {
    const entries = Object.entries(faders).map(([name, fader]) => [name, { ...fader, solo: false }]);
    return { faders: Object.fromEntries(entries) };
  });
}

/** Return each source's linear gain. It is 0 for a source that is muted, or is not soloed while another is. */
export function faderGains() {
  const anySolo = liveFaders.some(({ solo }) => solo);
  return liveFaders.map(({ gain_db: db, mute, solo }) => (mute || (anySolo && !solo) ? 0 : dbToGain(db)));
}

/** Set the controls of one source's strip from its live fader. */
function showFader(source) {
  const strip = $("strips").children[source];
  const fader = liveFaders[source];
  for (const input of strip.querySelectorAll("input")) {
    if (input.valueAsNumber !== fader.gain_db) input.value = fader.gain_db; // A slider in mid-drag is left alone.
  }
  for (const key of SWITCHES) strip.querySelector(`.${key}`).ariaPressed = String(Boolean(fader[key]));
}

/** Return the value of the menu's entry for the `sources` of the edits. */
function menuValueOf(sources) {
  if (sources.given) return "given";
  const scoreFile = sources.midi; // It may be MIDI or MusicXML.
  if (scoreFile) return "score";
  if (sources.band) return sources.band.join() === WHOLE_BAND ? WHOLE_BAND : "band";
  return sources.count ?? "lead";
}

/** Return the `sources` of the edits for an entry of the menu. */
function sourcesOf(menuValue) {
  if (menuValue === "lead") return {};
  if (menuValue === "given") return { given: state.fixedSourceNames };
  if (menuValue === WHOLE_BAND) return { band: WHOLE_BAND.split(",") };
  return { count: Number(menuValue) };
}

async function readAsBase64(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/** Build the panel, and keep it up to date. `onGainChange` is called whenever faderGains() may have changed. */
export function startMixer(onGainChange) {
  /** Set every control of the panel from the server's edits. */
  function showStored() {
    liveFaders = state.names.map(storedFader);
    liveFaders.forEach((_, source) => showFader(source));
    const { sources = {} } = state.edits;
    $("score-name").textContent = sources.name ?? "Score";
    $("band-names").textContent = sources.band?.join(", ") ?? "";
    $("separation").value = menuValueOf(sources);
    onGainChange();
  }

  function setLiveFader(source, changes) {
    Object.assign(liveFaders[source], changes);
    showFader(source);
    onGainChange();
  }

  function createStrip(name, source) {
    const strip = cloneTemplate("strip");
    strip.style.setProperty("--colour", sourceColour(source, state.names.length));
    Object.assign(strip.querySelector("b"), { textContent: name, title: name });

    const slider = strip.querySelector("[type=range]");
    slider.ariaLabel = `Gain of ${name}`;
    slider.oninput = () => setLiveFader(source, { gain_db: slider.valueAsNumber });
    slider.onchange = () => storeFader(name, { gain_db: slider.valueAsNumber });
    slider.ondblclick = () => storeFader(name, { gain_db: 0 });

    const field = strip.querySelector("[type=number]");
    field.ariaLabel = `Decibels for ${name}`;
    field.onchange = () => {
      if (!field.reportValidity()) return showStored();
      const changes = { gain_db: field.valueAsNumber };
      setLiveFader(source, changes);
      storeFader(name, changes);
    };

    for (const key of SWITCHES) {
      const button = strip.querySelector(`.${key}`);
      button.ariaLabel = `${button.title} ${name}`;
      button.onclick = () => {
        const changes = { [key]: !liveFaders[source][key] };
        setLiveFader(source, changes);
        storeFader(name, changes);
      };
    }
    return strip;
  }

  /** Separate the recording in another way. The steps and faders name the old sources, so they are dropped. */
  function setSources(sources) {
    const { steps = [], faders = {} } = state.edits;
    const dropsEdits = steps.length > 0 || Object.keys(faders).length > 0;
    const question = "New sources start with fresh faders and no selection edits. Undo brings yours back. Go on?";
    if (dropsEdits && !confirm(question)) showStored();
    else changeEdits(() => ({ sources, steps: [], faders: {} }));
  }

  async function useChosenScore() {
    const [file] = $("score").files;
    if (!file) return;
    if (file.size > MAX_SCORE_MEGABYTES * BYTES_PER_MEGABYTE) {
      showMessage(`${file.name}: is over ${MAX_SCORE_MEGABYTES} MB, which is too large for a score`, { isError: true });
    } else {
      setSources({ midi: await readAsBase64(file), name: file.name, align: true });
    }
    $("score").value = ""; // Otherwise choosing the same file again would send no event.
  }

  $("separation").onchange = () => setSources(sourcesOf($("separation").value));
  $("choose-score").onclick = () => $("score").click();
  $("score").onchange = useChosenScore;
  $("given").hidden = !state.fixedSourceNames;
  $("choosing").hidden = state.is_model;
  watch(({ names }) => names, () => {
    $("strips").replaceChildren(...state.names.map(createStrip));
    $("strips").classList.toggle("many", state.names.length > MAX_FULL_SIZE_STRIPS);
  });
  watch(({ names, edits }) => [names, edits], showStored);
  onRefusal(showStored);
}
