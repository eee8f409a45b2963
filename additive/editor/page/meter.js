// The level meter, and the readout beside it that holds the highest peak.

import { $ } from "./dom.js";
import { clamp, formatSigned, gainToDb } from "./format.js";

const RANGE_DB = 48; // The bar is empty at this many dB under full scale.
const RELEASE_PER_FRAME = 0.02; // The bar falls by at most this fraction of its length in each frame of animation.
const SILENT_PEAK = 1e-4; // Under this amplitude (-80 dBFS), the readout shows no number.

let barFraction = 0;
let heldPeak = 0;

function holdPeak(peak) {
  heldPeak = peak;
  $("peak").textContent = peak > SILENT_PEAK ? `${formatSigned(gainToDb(peak))} dB` : "peak";
  $("peak").classList.toggle("over", peak > 1);
}

export const resetHeldPeak = () => holdPeak(0);

/** Show the current peak amplitude, where 1 is full scale. Call this once in each frame of animation. */
export function updateMeter(peak) {
  const peakFraction = clamp(1 + gainToDb(peak) / RANGE_DB, 0, 1);
  barFraction = Math.max(peakFraction, barFraction - RELEASE_PER_FRAME);
  $("meter").value = barFraction;
  if (peak > heldPeak) holdPeak(peak);
}
