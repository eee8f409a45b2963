// The sizes, font and colours that the parts of the canvas share. Sizes are in CSS pixels.
//
// The canvas has a time ruler at the top. Under it lie the waveform's lanes, and under those the plot of frequency
// against time. A column on the left holds the labels of the lanes and the frequency axis.

export const AXIS_WIDTH = 78;
export const RULER_HEIGHT = 24;
export const LABEL_LEFT = 12;
export const FONT = "11px system-ui, sans-serif";

export const COLOURS = {
  text: "#dde2ec",
  dimText: "#7c869b",
  divider: "#2a303d",
  selected: "#ffffff",
  selectionOutline: "#ffffff90",
  removed: "#d9485f",
};
/** A source that is muted, or is silent because another is soloed, is drawn with this opacity. */
export const INAUDIBLE_OPACITY = 0.25;

const SOURCE_COLOURS = ["#ffb454", "#4fc1ff", "#7ee787", "#ff7b9c", "#c49bff", "#f2e863", "#4fe3d0", "#ff8a5c"];
const REST_COLOUR = "#9aa5bd";

/** Return whether a source's index is that of "rest", the last source, which holds all that the others do not. */
export const isRest = (source, sourceCount) => source === sourceCount - 1;

/** Return the colour of the source that has this index. */
export function sourceColour(source, sourceCount) {
  return isRest(source, sourceCount) ? REST_COLOUR : SOURCE_COLOURS[source % SOURCE_COLOURS.length];
}

/** Set the style of the text that a canvas context draws next. */
export function setTextStyle(context, { font = FONT, baseline = "middle" } = {}) {
  context.font = font;
  context.textBaseline = baseline;
  context.textAlign = "left";
}
