// The view as the part of the address from `#` on, and its place in the browser's history.

/** The kind of input that wrote the address last, if a run of it makes one step of history. */
let lastGesture = null;

/** `list` and `path` are as they were typed, or null. */
export function readAddress() {
  lastGesture = null;
  const fields = new URLSearchParams(location.hash.slice(1));
  return {
    list: fields.get("list"),
    path: fields.get("path"),
    filter: fields.get("filter") ?? "",
    showsInlined: fields.get("inlined") !== "0",
  };
}

export function writeAddress({ list, path, filter, showsInlined }, gesture) {
  const fields = new URLSearchParams({ list });
  if (path) fields.set("path", path);
  if (filter) fields.set("filter", filter);
  if (!showsInlined) fields.set("inlined", 0);
  const hash = `#${fields}`;
  if (hash === location.hash) return;
  if (gesture && gesture === lastGesture) history.replaceState(null, "", hash);
  else history.pushState(null, "", hash);
  lastGesture = gesture;
}
