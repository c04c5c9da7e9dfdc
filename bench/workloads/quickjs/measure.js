// Developer tools: a small language, Markdown, a virtual DOM, Huffman codes, a table and big numbers.

let seed = 2024;
const pick = (n) => (seed = (seed * 16807) % 2147483647) % n;
const syllables = "ka lo mi ren tas vo pel din shu ar".split(" ");
const name = () => syllables[pick(10)] + syllables[pick(10)] + (pick(3) ? "" : syllables[pick(10)]);

function read(tokens) {
  const token = tokens.pop();
  if (token !== "(") return isNaN(token) ? token : +token;
  const list = [];
  while (tokens[tokens.length - 1] !== ")") list.push(read(tokens));
  tokens.pop();
  return list;
}

function evaluate(form, scope) {
  if (typeof form === "number") return form;
  if (typeof form === "string") return scope[form];
  switch (form[0]) {
    case "if": return evaluate(form[evaluate(form[1], scope) ? 2 : 3], scope);
    case "define": return (scope[form[1]] = evaluate(form[2], scope));
    case "lambda":
      return (...values) => {
        const inner = Object.create(scope);
        form[1].forEach((parameter, i) => { inner[parameter] = values[i]; });
        return evaluate(form[2], inner);
      };
    default: {
      const [callee, ...values] = form.map((part) => evaluate(part, scope));
      return callee(...values);
    }
  }
}

function language() {
  const source = `(last (define choose (lambda (n k) (if (< k 1) 1 (if (< n k) 0
    (+ (choose (- n 1) (- k 1)) (choose (- n 1) k)))))) (choose 15 6))`;
  const globals = { "+": (a, b) => a + b, "-": (a, b) => a - b, "<": (a, b) => a < b, last: (...all) => all.pop() };
  return evaluate(read(source.match(/[()]|[^\s()]+/g).reverse()), globals);
}

function markdown() {
  const decorated = () => [`*${name()}*`, `[${name()}](/${name()})`, name(), name(), name()][pick(5)];
  const lines = Array.from({ length: 1200 }, () =>
    ["# ", "- ", "", ""][pick(4)] + Array.from({ length: 2 + pick(8) }, decorated).join(" "));
  return lines.map((line) => {
    const inline = line.replace(/\*(\w+)\*/g, "<em>$1</em>").replace(/\[(.+?)\]\((.+?)\)/g, '<a href="$2">$1</a>');
    if (inline.startsWith("# ")) return `<h1>${inline.substring(2).toUpperCase()}</h1>`;
    return inline.startsWith("- ") ? `<li>${inline.slice(2)}</li>` : `<p>${inline}</p>`;
  }).join("\n");
}

class Element {
  constructor(depth) {
    this.tag = pick(9) ? "div" : "span";
    this.properties = { id: depth, [syllables[pick(2)]]: pick(2) };
    this.children = depth ? [new Element(depth - 1), new Element(depth - 1), new Element(depth - 1)] : [];
  }
  *changes(other) {
    if (this.tag !== other.tag) yield { replace: other.tag };
    for (const key of Object.keys(other.properties)) {
      if (this.properties[key] !== other.properties[key]) yield { key, value: other.properties[key] };
    }
    for (let i = 0; i < this.children.length; i++) yield* this.children[i].changes(other.children[i]);
  }
}

function huffman(text) {
  const counts = new Map(), lengths = new Uint8Array(128), codes = new Uint32Array(128);
  for (const letter of text) counts.set(letter, (counts.get(letter) || 0) + 1);
  const forest = [...counts].map(([letter, weight]) => ({ letter, weight }));
  while (forest.length > 1) {
    const [left, right] = forest.sort((a, b) => a.weight - b.weight).splice(0, 2);
    forest.push({ left, right, weight: left.weight + right.weight });
  }
  (function assign(node, code, length) {
    if (node.letter) {
      codes[node.letter.charCodeAt(0)] = code;
      lengths[node.letter.charCodeAt(0)] = length;
    } else {
      assign(node.left, code << 1, length + 1);
      assign(node.right, (code << 1) | 1, length + 1);
    }
  })(forest[0], 0, 0);
  let low = 1, high = 0;
  for (let i = 0; i < text.length; i++) {
    const letter = text.charCodeAt(i);
    for (let bit = lengths[letter] - 1; bit >= 0; bit--) {
      low = (low + ((codes[letter] >> bit) & 1)) % 65521;
      high = (high + low) % 65521;
    }
  }
  return ((high << 16) | low) >>> 0;
}

function table() {
  const groups = {};
  for (let i = 0; i < 9000; i++) {
    const [owner, size, time] = `${name()},${pick(5000)},${pick(900) / 8}`.split(",");
    (groups[owner] ||= []).push({ size: Number(size), time: parseFloat(time) });
  }
  const spread = (rows) => Math.sqrt(rows.reduce((sum, { size, time }) => sum + (size / 50 - time) ** 2, 0));
  return JSON.stringify(Object.keys(groups).sort().map((owner) => [owner, Math.round(spread(groups[owner]))])).length;
}

function digits() {
  let term = 10n ** 1500n, sum = 0n;
  for (let k = 1n; term > 0n; term /= k++) sum += term;
  return sum.toString().slice(1000, 1010);
}

for (let round = 0; round < 2; round++) {
  console.log(language(), huffman(markdown()), [...new Element(8).changes(new Element(8))].length, table(), digits());
}
