// Conversions of pitch and level, and the formatting of notes, times and numbers.
// A key is a MIDI note number, and may have a fraction. A tuning is the semitones by which a scale lies above A440.

export const A4_KEY = 69;
const A4_HZ = 440;
const MIN_KEY_HZ = 9; // Key 0 lies at 8.2 Hz, and a negative key would have no name.
const NOTE_NAMES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const gainToDb = (gain) => 20 * Math.log10(gain);
export const dbToGain = (db) => 10 ** (db / 20);
export const semitonesToRatio = (semitones) => 2 ** (semitones / 12);
export const hzToKey = (hz) => A4_KEY + 12 * Math.log2(Math.max(hz, MIN_KEY_HZ) / A4_HZ);
export const keyToHz = (key) => A4_HZ * semitonesToRatio(key - A4_KEY);

/** Return the name of a whole key without its octave, such as "F♯". */
export const pitchClassName = (key) => NOTE_NAMES[key % 12];

/** Return the name of a whole key, such as "F♯4". */
export const keyName = (key) => pitchClassName(key) + (Math.floor(key / 12) - 1);

/** Return the whole key that is nearest to a frequency. */
export const nearestKey = (hz, tuning) => Math.round(hzToKey(hz) - tuning);

/** Return a number that always has its sign, such as "+3.0". */
export const formatSigned = (value, digits = 1) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);

/** Return a frequency as the nearest key and the cents from it, such as "A4 +12¢". */
export function formatPitch(hz, tuning) {
  const key = nearestKey(hz, tuning);
  const cents = 100 * (hzToKey(hz) - tuning - key);
  return `${keyName(key)} ${formatSigned(cents, 0)}¢`;
}

/** Return a time as minutes and seconds, such as "1:02.50". `digits` is the number of decimals. */
export function formatTime(seconds, digits = 2) {
  const rounded = Number(seconds.toFixed(digits)); // Rounding first turns 59.999 into 1:00.00, and not 0:60.00.
  const minutes = Math.floor(rounded / 60);
  const secondsWidth = digits ? "00.".length + digits : "00".length;
  return `${minutes}:${(rounded % 60).toFixed(digits).padStart(secondsWidth, "0")}`;
}
