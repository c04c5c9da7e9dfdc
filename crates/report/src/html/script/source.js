// One line of source, in colour.

import { element } from "./dom.js";

const TAB_WIDTH = 4;
const KEYWORDS =
  "if|else|for|while|do|switch|case|default|break|continue|goto|return|try|catch|throw|static|" +
  "const|struct|sizeof|void|int|char|long|unsigned|double|auto|fn|let|mut|match|loop";
const TOKENS = new RegExp(
  String.raw`(?<comment>//.*|/\*.*?(?:\*/|$))|(?<keyword>\b(?:${KEYWORDS})\b)|` +
    String.raw`(?<literal>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'|\b\d[\w.]*)`,
  "g",
);

export function highlighted(line) {
  const code = element("span", "text");
  // As padding, the indentation holds for all of a line that wraps.
  const indentation = line.match(/^\s*/)[0].replaceAll("\t", " ".repeat(TAB_WIDTH));
  code.style.setProperty("--indentation", `${indentation.length}ch`);
  const text = line.trim();
  let done = 0;
  for (const match of text.matchAll(TOKENS)) {
    const kind = Object.keys(match.groups).find((name) => match.groups[name]);
    code.append(text.slice(done, match.index), element("span", kind, match[0]));
    done = match.index + match[0].length;
  }
  code.append(text.slice(done));
  return code;
}
