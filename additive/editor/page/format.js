// Names, colours and numbers as the page shows them.

const NOTES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];
const COLOURS = ["#ffb454", "#4fc1ff", "#7ee787", "#ff7b9c", "#c49bff", "#f2e863", "#4fe3d0", "#ff8a5c"];

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const colourOf = (index, count) => (index === count - 1 ? "#9aa5bd" : COLOURS[index % COLOURS.length]);
export const signed = (value, digits = 1) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
export const keyOf = (hz) => 69 + 12 * Math.log2(Math.max(hz, 9) / 440);
export const hzOf = (key) => 440 * 2 ** ((key - 69) / 12);
export const noteName = (key) => NOTES[key % 12] + (Math.floor(key / 12) - 1);

/** On the scale that lies `tuning` semitones over A440. */
export function noteAndCents(hz, tuning) {
  const key = Math.round(keyOf(hz) - tuning);
  return `${noteName(key)} ${signed(100 * (keyOf(hz) - tuning - key), 0)}¢`;
}

export function clock(seconds, digits = 2) {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
}
