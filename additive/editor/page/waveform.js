// The lanes between the ruler and the plot: the waveform with its marks of damage, and under Restore the speed.
// Under Restore each channel has a lane of its own, and otherwise they share one. Lengths are in pixels.

import { formatSigned, gainToDb } from "./format.js";
import { AXIS_WIDTH, COLOURS, LABEL_LEFT, RULER_HEIGHT, setTextStyle } from "./theme.js";

const SPEED_LANE_HEIGHT = 84;
// Each curve is scaled so that its peak comes this close to the edge of its lane.
const WAVEFORM_PADDING = 5;
const SPEED_PADDING = 8;
// A curve that is smaller than these is not magnified any further. They are -80 dBFS, and 0.2% of the speed.
const MIN_LANE_AMPLITUDE = 1e-4;
const MIN_LANE_SPEED_ERROR = 0.002;
// These give the distance of a label from the edge of its lane.
const PEAK_LABEL_INSET = 8;
const SPEED_LABEL_INSET = 9;
const NOISE_LABEL_INSET = { left: 4, bottom: 12 };

const MARK_COLOURS = { click: "#ff7b9c", dropout: "#c49bff", gap: "#c49bff", clipping: "#f2e863" };
const REJECTED_MARK_COLOUR = "#929bae";
const MARK_HIT_MARGIN = 4; // A click this close to a mark still hits it.
// A mark is a translucent stripe across its lane, with a small opaque tab at one end.
const MARK_TAB_HEIGHT = 4;
const MARK_TAB_OVERHANG = 1.5;
const NARROW_MARK_WIDTH = 4;
const NARROW_MARK_OPACITY = 0.7;
const WIDE_MARK_OPACITY = 0.2;
const SELECTED_MARK_OPACITY_FACTOR = 1.4;
// With more marks in view than this, the stripes fade, so that crackle does not hide the waveform.
const MAX_UNFADED_MARKS = 40;

/** Return the largest magnitude in an array. */
export const peakOf = (values) => values.reduce((peak, value) => Math.max(peak, Math.abs(value)), 0);

/**
 * Fill the shape between a curve's minima and maxima, from the pixel `left` to `right`.
 * `extremes` holds a minimum and a maximum for each column, and `valueToY` gives the y of a value.
 */
export function paintEnvelope(context, extremes, left, right, valueToY) {
  const columns = extremes.length / 2;
  const xOf = (column) => left + ((right - left) * (column + 0.5)) / columns;
  // Half a pixel on each side keeps the shape visible where the minimum equals the maximum.
  const topOf = (column) => valueToY(extremes[2 * column + 1]) - 0.5;
  const bottomOf = (column) => valueToY(extremes[2 * column]) + 0.5;
  context.beginPath();
  for (let column = 0; column < columns; column++) context.lineTo(xOf(column), topOf(column));
  for (let column = columns - 1; column >= 0; column--) context.lineTo(xOf(column), bottomOf(column));
  context.fill();
}

const waveformBottom = (view) => (view.mode === "restore" ? view.top - SPEED_LANE_HEIGHT : view.top);

/** Return the {top, height} of a channel's lane. A negative channel stands for all channels. */
function laneOf(view, channel) {
  const totalHeight = waveformBottom(view) - RULER_HEIGHT;
  if (channel < 0 || view.mode !== "restore") return { top: RULER_HEIGHT, height: totalHeight };
  const height = totalHeight / view.channels;
  const lane = Math.min(channel, view.channels - 1); // The marks of further channels go in the last lane.
  return { top: RULER_HEIGHT + lane * height, height };
}

/** Return the mark under a pixel, or null. Of several, it is the one whose two ends are nearest. */
export function markAt(view, x, y) {
  const hits = view.marks.filter(({ start, stop, channel }) => {
    const { top, height } = laneOf(view, channel);
    const isInLane = y >= top && y < top + height;
    return isInLane && x > view.timeToX(start) - MARK_HIT_MARGIN && x < view.timeToX(stop) + MARK_HIT_MARGIN;
  });
  const distanceToEnds = ({ start, stop }) => Math.abs(view.timeToX(start) - x) + Math.abs(view.timeToX(stop) - x);
  return hits.sort((a, b) => distanceToEnds(a) - distanceToEnds(b))[0] ?? null;
}

function paintMarks(context, view) {
  const crowdOpacityFactor = Math.sqrt(Math.min(MAX_UNFADED_MARKS / view.marks.length, 1));
  for (const mark of view.marks) {
    const { top, height } = laneOf(view, mark.channel);
    const left = view.timeToX(mark.start);
    const width = Math.max(view.timeToX(mark.stop) - left, 1);
    const isSelected = mark === view.selectedMark;
    const colour = mark.rejected ? REJECTED_MARK_COLOUR : MARK_COLOURS[mark.kind];
    const opacity = width < NARROW_MARK_WIDTH ? NARROW_MARK_OPACITY : WIDE_MARK_OPACITY;
    context.fillStyle = isSelected ? COLOURS.selected : colour;
    context.globalAlpha = opacity * (isSelected ? SELECTED_MARK_OPACITY_FACTOR : crowdOpacityFactor);
    context.fillRect(left, top, width, height);

    const tabTop = mark.kind === "clipping" ? top + height - MARK_TAB_HEIGHT : top;
    context.globalAlpha = 1;
    context.fillRect(left - MARK_TAB_OVERHANG, tabTop, width + 2 * MARK_TAB_OVERHANG, MARK_TAB_HEIGHT);
  }
}

/** Draw the waveform, scaled to fill its lanes, and return the amplitude at which they are full. */
function paintWaveform(context, view) {
  // The data are the recorded and then the repaired waveform, each with the shape (channels, columns, 2).
  const { area, width: columns, data } = view.layers.waveform;
  const recorded = data.subarray(0, data.length / 2);
  const repaired = data.subarray(data.length / 2);
  const valuesPerChannel = 2 * columns;
  const laneLimit = Math.max(peakOf(data), MIN_LANE_AMPLITUDE);

  function paintChannels(extremes, colour) {
    context.fillStyle = colour;
    for (let channel = 0; channel < view.channels; channel++) {
      const { top, height } = laneOf(view, channel);
      const valueToY = (value) => top + height / 2 - (value / laneLimit) * (height / 2 - WAVEFORM_PADDING);
      const ofChannel = extremes.subarray(channel * valuesPerChannel, (channel + 1) * valuesPerChannel);
      paintEnvelope(context, ofChannel, view.timeToX(area.start), view.timeToX(area.stop), valueToY);
    }
  }

  // The repaired waveform covers the recorded one, so that only what was removed shows in red.
  const wasRepaired = recorded.some((value, index) => value !== repaired[index]);
  if (wasRepaired) paintChannels(recorded, COLOURS.removed);
  paintChannels(repaired, "#6f9fd8");
  return laneLimit;
}

/** Draw the recording's speed, where 1 is true, and return the error of speed at which the lane is full. */
function paintSpeed(context, view) {
  const { area, data } = view.layers.speed;
  const middle = view.top - SPEED_LANE_HEIGHT / 2;
  const laneLimit = Math.max(peakOf(data.map((speed) => speed - 1)), MIN_LANE_SPEED_ERROR);
  const speedToY = (speed) => middle - ((speed - 1) / laneLimit) * (SPEED_LANE_HEIGHT / 2 - SPEED_PADDING);
  context.fillStyle = COLOURS.divider;
  context.fillRect(AXIS_WIDTH, middle, view.width, 1);
  context.fillStyle = "#7ee787";
  paintEnvelope(context, data, view.timeToX(area.start), view.timeToX(area.stop), speedToY);
  return laneLimit;
}

function paintNoiseSample(context, view) {
  const [left, right] = view.noiseRange.map((time) => view.timeToX(time));
  const bottom = waveformBottom(view);
  context.fillStyle = "#4fe3d030";
  context.fillRect(left, RULER_HEIGHT, right - left, bottom - RULER_HEIGHT);
  context.fillStyle = "#4fe3d0";
  context.fillText("noise", left + NOISE_LABEL_INSET.left, bottom - NOISE_LABEL_INSET.bottom);
}

/** Draw all lanes, and label each with its scale in the column on the left. */
export function paintLanes(context, view) {
  const bottom = waveformBottom(view);
  const labels = [];
  setTextStyle(context);
  if (view.noiseRange) paintNoiseSample(context, view);
  paintMarks(context, view);
  if (view.layers.waveform) {
    const laneLimit = paintWaveform(context, view);
    labels.push({ text: `${formatSigned(gainToDb(laneLimit), 0)} dB`, y: RULER_HEIGHT + PEAK_LABEL_INSET });
  }
  if (view.mode === "restore") {
    labels.push({ text: "Speed", y: view.top - SPEED_LANE_HEIGHT / 2 });
    // The layer is empty if the speed could not be measured.
    if (view.layers.speed?.data.length) {
      const laneLimitPercent = 100 * paintSpeed(context, view);
      labels.push({ text: `${formatSigned(laneLimitPercent, 2)}%`, y: bottom + SPEED_LABEL_INSET });
      labels.push({ text: `${formatSigned(-laneLimitPercent, 2)}%`, y: view.top - SPEED_LABEL_INSET });
    }
  }

  context.clearRect(0, RULER_HEIGHT, AXIS_WIDTH, view.top - RULER_HEIGHT); // A curve may reach into the labels' column.
  context.fillStyle = COLOURS.divider;
  for (const y of [bottom, view.top]) context.fillRect(0, y - 1, AXIS_WIDTH + view.width, 1);
  context.fillStyle = COLOURS.dimText;
  for (const { text, y } of labels) context.fillText(text, LABEL_LEFT, y);
}
