// The colouring of the spectrogram that lies behind the partials.

import { clamp } from "./format.js";

// The server sends a byte for each pixel, which runs from -120 dBFS to full scale.
const MAX_BYTE = 255;
const SERVER_RANGE_DB = 120;
// The colour runs from SILENT_RGB to LOUDEST_RGB over this range, which ends at the loudest level seen so far.
const DISPLAY_RANGE_DB = 80;
const SILENT_RGB = [11, 13, 18];
const LOUDEST_RGB = [59, 70, 100];
const BRIGHTNESS_EXPONENT = 2; // This darkens the weak levels.
const OPAQUE = 255;
const BYTES_PER_PIXEL = 4;

// This never falls, so that the colours stay the same while the user scrolls.
let loudestByte = 0;

/** Return the [red, green, blue] of a level that is given as the server's byte. */
function colourOf(byte) {
  const dbUnderLoudest = ((loudestByte - byte) * SERVER_RANGE_DB) / MAX_BYTE;
  const brightness = clamp(1 - dbUnderLoudest / DISPLAY_RANGE_DB, 0, 1) ** BRIGHTNESS_EXPONENT;
  return SILENT_RGB.map((silent, component) => silent + (LOUDEST_RGB[component] - silent) * brightness);
}

/** Return an offscreen canvas with the spectrogram. `levels` has the shape (height, width), with the top row first. */
export function renderSpectrogram(levels, width, height) {
  for (const byte of levels) loudestByte = Math.max(loudestByte, byte);
  const palette = Array.from({ length: MAX_BYTE + 1 }, (_, byte) => colourOf(byte));
  const image = new ImageData(width, height);
  const rgba = image.data;
  levels.forEach((byte, pixel) => {
    const colour = palette[byte];
    const offset = BYTES_PER_PIXEL * pixel;
    rgba[offset] = colour[0];
    rgba[offset + 1] = colour[1];
    rgba[offset + 2] = colour[2];
    rgba[offset + 3] = OPAQUE;
  });
  const canvas = new OffscreenCanvas(width, height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
