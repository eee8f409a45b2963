// The sources and their faders.

import { colourOf } from "./format.js";
import { $, change, pressed, say, state, watch } from "./store.js";

const ROOMY = 4; // strips that each have two lines
const MAX_SCORE_BYTES = 8 << 20;
const faderOf = (name) => ({ gain_db: 0, ...Object.entries(state.edits.faders ?? {}).find(([key]) => key === name)?.[1] });
const setFader = (name, values) => change(({ faders = {} }) => ({ faders: { ...faders, [name]: { ...faderOf(name), ...values } } }));
export const soloed = () => state.names.filter((name) => faderOf(name).solo);

/** Each source's gain as the controls say now, without waiting for the server. */
export function faderGains() {
  const strips = [...$("strips").children];
  const soloing = strips.some((strip) => pressed(strip.querySelector(".solo")));
  return strips.map((strip) => {
    const silent = pressed(strip.querySelector(".mute")) || (soloing && !pressed(strip.querySelector(".solo")));
    return silent ? 0 : 10 ** ((strip.querySelector("[type=number]").valueAsNumber || 0) / 20);
  });
}

/** `moved` is called whenever the levels change. */
export function startMixer(moved) {
  function stripFor(name, index) {
    const strip = $("strip").content.firstElementChild.cloneNode(true);
    const [typed, fader] = strip.querySelectorAll("input");
    strip.style.setProperty("--colour", colourOf(index, state.names.length));
    Object.assign(strip.querySelector("b"), { textContent: name, title: name });
    [fader.ariaLabel, typed.ariaLabel] = [`Gain of ${name}`, `Decibels for ${name}`];
    fader.oninput = () => {
      typed.value = fader.value;
      moved();
    };
    fader.onchange = () => setFader(name, { gain_db: fader.valueAsNumber });
    fader.ondblclick = () => setFader(name, { gain_db: 0 });
    typed.onchange = () => (typed.reportValidity() ? setFader(name, { gain_db: typed.valueAsNumber }) : show());
    for (const button of strip.querySelectorAll("button")) {
      button.ariaLabel = `${button.title} ${name}`;
      button.onclick = () => {
        const on = !pressed(button);
        button.ariaPressed = String(on);
        moved();
        setFader(name, { [button.className]: on });
      };
    }
    return strip;
  }

  function show() {
    const { sources = {} } = state.edits;
    [...$("strips").children].forEach((strip, index) => {
      const fader = faderOf(state.names[index]);
      for (const input of strip.querySelectorAll("input")) input.value = fader.gain_db;
      for (const button of strip.querySelectorAll("button")) button.ariaPressed = String(Boolean(fader[button.className]));
    });
    $("score-name").textContent = sources.name ?? "Score";
    $("mode").value = sources.given ? "given" : sources.midi ? "score" : (sources.count ?? "lead");
    moved();
  }

  function setSources(sources) {
    const { steps = [], faders = {} } = state.edits;
    const question = "New sources start with fresh faders and no selection edits. Undo brings yours back. Go on?";
    if ((steps.length || Object.keys(faders).length) && !confirm(question)) return show();
    change(() => ({ sources, steps: [], faders: {} }));
  }

  $("mode").onchange = ({ target: { value } }) => setSources({ lead: {}, given: { given: state.given } }[value] ?? { count: Number(value) });
  $("choose-score").onclick = () => $("score").click();
  $("score").onchange = async () => {
    const [file] = $("score").files;
    if (!file) return;
    if (file.size > MAX_SCORE_BYTES) say(`${file.name}: is over 8 MB, which is too large for a score`, true);
    else {
      const bytes = new Uint8Array(await file.arrayBuffer());
      setSources({ midi: btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")), name: file.name, align: true });
    }
    $("score").value = "";
  };
  $("given").hidden = !state.given;
  $("choosing").hidden = state.is_model;
  watch((s) => s.names, () => {
    $("strips").replaceChildren(...state.names.map(stripFor));
    $("strips").classList.toggle("many", state.names.length > ROOMY);
  });
  watch((s) => s.edits, show);
  addEventListener("refused", show);
}
