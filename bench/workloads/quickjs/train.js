// A web shop: records and JSON, templates, a cache, promises, search and pricing.

let seed = 7;
const random = (n) => ((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) >>> 8) % n;
const words = Array.from({ length: 700 }, () =>
  String.fromCharCode(...Array.from({ length: 3 + random(6) }, () => 97 + random(26))));
const word = () => words[random(1 + random(words.length))];

const products = Array.from({ length: 2500 }, (_, id) => ({
  id,
  title: `${word()} ${word()} ${word()}`,
  price: random(20000) / 100,
  tags: [word(), word()],
  stock: id % 5 ? { count: random(40) } : null,
}));

function catalogue() {
  let total = 0;
  for (let page = 0; page < 3; page++) {
    const listed = JSON.parse(JSON.stringify(products))
      .filter(({ stock }) => (stock?.count ?? 0) > page)
      .map((product) => ({ ...product, price: Math.round(product.price * 119) / 100 }))
      .sort((a, b) => a.price - b.price || a.id - b.id);
    total += listed.reduce((sum, { price }) => sum + price, 0);
  }
  return total.toFixed(2);
}

function pages() {
  const template = "<li id='{{id}}'><b>{{title}}</b> costs {{price}} ({{tags}})</li>";
  let html = "";
  for (const product of products) html += template.replace(/\{\{(\w+)\}\}/g, (_, key) => product[key]);
  return html.split("</li>").filter((item) => /costs \d{2}\./.test(item) && item.includes("e")).length;
}

class Cache {
  #entries = new Map();
  hits = 0;
  constructor(limit) { this.limit = limit; }
  get full() { return this.#entries.size >= this.limit; }
  lookup(key) {
    let value = this.#entries.get(key);
    if (value === undefined) {
      value = this.load(key);
      if (this.full) this.#entries.delete(this.#entries.keys().next().value);
    } else {
      this.hits++;
      this.#entries.delete(key);
    }
    this.#entries.set(key, value);
    return value;
  }
}

class TitleCache extends Cache {
  load(key) { return key[0].toUpperCase() + key.slice(1); }
}

function caching() {
  const cache = new TitleCache(200);
  for (let i = 0; i < 40000; i++) cache.lookup(word());
  return cache.hits;
}

function* tokens() {
  for (const { id, title } of products) for (const token of title.split(" ")) yield [token, id];
}

function search() {
  const index = {};
  for (const [token, id] of tokens()) (index[token] ??= new Set()).add(id);
  let found = 0;
  for (let i = 0; i < 3000; i++) {
    const [first, second] = [index[word()], index[word()]];
    if (first && second) for (const id of first) if (second.has(id)) found++;
  }
  let hash = 0;
  for (const key in index) for (let i = 0; i < key.length; i++) hash = (hash * 31 + key.charCodeAt(i)) | 0;
  return found + hash;
}

function parcels() {
  const best = new Float64Array(3000);
  for (let i = 0; i < 250; i++) {
    const weight = 5 + random(90), price = products[i].price;
    for (let room = best.length - 1; room >= weight; room--) {
      const value = best[room - weight] + price;
      if (value > best[room]) best[room] = value;
    }
  }
  return Math.floor(best.at(-1));
}

function Category(depth) {
  this.sales = random(100);
  this.children = [];
  for (let i = depth && 2 + random(3); i > 0; i--) this.children.push(new Category(depth - 1));
}
Category.prototype.total = function () {
  let sum = this.sales;
  for (let i = 0; i < this.children.length; i++) sum += this.children[i].total();
  return sum;
};

async function reserve(product) {
  await null;
  if (!product.stock) throw new RangeError(`no ${product.title}`);
  return product.price;
}

async function checkout() {
  let refused = 0;
  for (let i = 0; i < 4000; i++) {
    try {
      await Promise.all([reserve(products[random(2500)]), reserve(products[random(2500)])]);
    } catch (error) {
      if (error instanceof RangeError) refused++;
    }
  }
  return refused;
}

for (let round = 0; round < 3; round++) {
  console.log(catalogue(), pages(), caching(), search(), parcels(), new Category(9).total());
  checkout().then(console.log);
}
