// Numbers as text.

export const grouped = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
export const brief = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** Never rounds something to nothing, or nearly all to all. */
export function percent(share) {
  if (share === 0 || share === 1) return `${share * 100}%`;
  if (share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

/** Such as `12K to 40K runs`. Ends that `format` would round to one figure are given in full. */
export function range(least, most, noun, format = grouped) {
  const nouns = most === 1 ? noun : `${noun}s`;
  if (least === most) return `${format(most)} ${nouns}`;
  const apart = format(least) === format(most) ? grouped : format;
  return `${apart(least)} to ${apart(most)} ${nouns}`;
}
