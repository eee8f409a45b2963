// The sources, their faders and the denoiser.

import { clock, colourOf } from "./format.js";
import { $, change, pressed, say, state, watch } from "./store.js";

const MAX_SCORE_BYTES = 8 << 20;
const faderOf = (name) => ({ gain_db: 0, ...Object.entries(state.edits.faders ?? {}).find(([key]) => key === name)?.[1] });
const setFader = (name, values) => change(({ faders = {} }) => ({ faders: { ...faders, [name]: { ...faderOf(name), ...values } } }));
export const soloed = () => state.names.filter((name) => faderOf(name).solo);

/** What the controls say now, without waiting for the server: each source's gain, and the share of hiss to take. */
export function levels() {
  const strips = [...$("strips").children];
  const soloing = strips.some((strip) => pressed(strip.querySelector(".solo")));
  const gains = strips.map((strip) => {
    const silent = pressed(strip.querySelector(".mute")) || (soloing && !pressed(strip.querySelector(".solo")));
    return silent ? 0 : 10 ** ((strip.querySelector("[type=number]").valueAsNumber || 0) / 20);
  });
  return { gains, hiss: $("denoise").checked ? 1 - 10 ** (-$("amount").valueAsNumber / 20) : 0 };
}

/** `moved` is called whenever the levels change, and `boxed` gives the selected box, if there is one. */
export function startMixer(moved, boxed) {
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
    const { sources = {}, denoise_db: amount = 0, noise_range: sample, hum } = state.edits;
    [...$("strips").children].forEach((strip, index) => {
      const fader = faderOf(state.names[index]);
      for (const input of strip.querySelectorAll("input")) input.value = fader.gain_db;
      for (const button of strip.querySelectorAll("button")) button.ariaPressed = String(Boolean(fader[button.className]));
    });
    $("score-name").textContent = sources.name ?? "Score";
    $("mode").value = sources.given ? "given" : sources.midi ? "score" : (sources.count ?? "lead");
    [$("denoise").checked, $("hum").checked] = [amount > 0, Boolean(hum)];
    $("denoising").disabled = !amount;
    if (amount) $("amount").value = amount;
    $("amount-text").value = amount ? `by ${amount} dB` : "off";
    $("sample").textContent = sample ? `Forget ${clock(sample[0], 1)}–${clock(sample[1], 1)}` : "Box is the noise";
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
  $("amount").oninput = () => {
    $("amount-text").value = `by ${$("amount").value} dB`;
    moved();
  };
  $("denoise").onchange = $("amount").onchange = () => {
    const amount = $("denoise").checked ? $("amount").valueAsNumber : 0;
    change(() => ({ denoise_db: amount }));
  };
  $("hum").onchange = ({ target: { checked } }) => change(() => ({ hum: checked }));
  $("sample").onclick = () => {
    const box = boxed();
    if (state.edits.noise_range) change(() => ({ noise_range: undefined }));
    else if (box) change(() => ({ noise_range: [Math.max(box.start, 0), Math.min(box.stop, state.length / state.rate)] }));
    else say("First drag a box over a moment that holds only noise.");
  };
  $("given").hidden = !state.given;
  $("choosing").hidden = $("hiss").hidden = state.is_model;
  watch((s) => s.names, () => $("strips").replaceChildren(...state.names.map(stripFor)));
  watch((s) => s.edits, show);
  addEventListener("refused", show);
}
