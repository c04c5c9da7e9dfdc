// Graphics and games: a ray tracer, image filters, a maze, a board game and a level file.

let state = 88172645;
function roll(n) {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % n;
}

class Vector {
  constructor(x, y, z) { this.x = x; this.y = y; this.z = z; }
  plus(v) { return new Vector(this.x + v.x, this.y + v.y, this.z + v.z); }
  times(k) { return new Vector(this.x * k, this.y * k, this.z * k); }
  dot(v) { return this.x * v.x + this.y * v.y + this.z * v.z; }
  get unit() { return this.times(1 / Math.sqrt(this.dot(this))); }
}

const light = new Vector(1, 2, -2).unit;
const spheres = Array.from({ length: 6 }, () =>
  ({ centre: new Vector(roll(9) - 4, roll(9) - 4, 8 + roll(5)), radius: 1 + roll(10) / 10 }));

function trace(origin, direction, bounces) {
  let nearest = null, distance = Infinity;
  for (const sphere of spheres) {
    const offset = sphere.centre.plus(origin.times(-1)), along = offset.dot(direction);
    const square = sphere.radius ** 2 - offset.dot(offset) + along * along;
    if (square > 0 && along > 0.01 && along < distance) [nearest, distance] = [sphere, along - Math.sqrt(square)];
  }
  if (!nearest) return 0.1;
  const point = origin.plus(direction.times(distance)), normal = point.plus(nearest.centre.times(-1)).unit;
  const mirrored = direction.plus(normal.times(-2 * direction.dot(normal)));
  return Math.max(0, normal.dot(light)) + (bounces ? trace(point, mirrored, bounces - 1) / 3 : 0);
}

function picture(size) {
  let pixels = new Uint8ClampedArray(size * size).map((_, i) =>
    200 * trace(new Vector(0, 0, 0), new Vector((i % size) / size - 0.5, i / size / size - 0.5, 1).unit, 2));
  for (let pass = 0; pass < 8; pass++) {
    const blurred = pixels.slice();
    for (let i = size + 1; i < pixels.length - size - 1; i++) {
      let sum = 0;
      for (let dy = -size; dy <= size; dy += size) sum += pixels[i + dy - 1] + 2 * pixels[i + dy] + pixels[i + dy + 1];
      blurred[i] = sum / 12;
    }
    pixels = blurred;
  }
  return pixels.reduce((sum, pixel) => sum + pixel);
}

function* neighbours({ x, y }) {
  yield { x: x + 1, y };
  yield { x: x - 1, y };
  yield { x, y: y + 1 };
  yield { x, y: y - 1 };
}

function maze(size) {
  const rows = Array.from({ length: size }, (_, y) =>
    Array.from({ length: size }, () => (y && roll(4) === 0 ? "#" : ".")).join(""));
  const steps = new Map([["0,0", 0]]), queue = [{ x: 0, y: 0 }];
  while (queue.length) {
    const here = queue.shift();
    for (const next of neighbours(here)) {
      const key = `${next.x},${next.y}`;
      if (rows[next.y]?.[next.x] !== "." || steps.has(key)) continue;
      steps.set(key, steps.get(here.x + "," + here.y) + 1);
      queue.push(next);
    }
  }
  return steps.size;
}

const rowsOfThree = ["012", "345", "678", "036", "147", "258", "048", "246"].map((row) => [...row].map(Number));

function negamax(board, player, alpha, beta) {
  if (rowsOfThree.some((row) => row.every((cell) => board[cell] === -player))) return -1;
  if (!board.includes(0)) return 0;
  for (let cell = 0; cell < 9 && alpha < beta; cell++) {
    if (board[cell]) continue;
    board[cell] = player;
    alpha = Math.max(alpha, -negamax(board, -player, -beta, -alpha));
    board[cell] = 0;
  }
  return alpha;
}

function levels() {
  const totals = { gold: 0, damage: 0, other: 0 };
  for (let i = 0; i < 9000; i++) {
    const line = `  ${["chest", "trap", "door"][roll(3)]} @${roll(99)}:${roll(99)} value=0x${roll(999).toString(16)} `;
    const { kind, value } = /^(?<kind>[a-z]+) @\d+:\d+ value=(?<value>\w+)$/.exec(line.trim()).groups;
    switch (kind) {
      case "chest": totals.gold += parseInt(value); break;
      case "trap": totals.damage += Number(value) >> 2; break;
      default: totals.other += JSON.stringify({ kind, value }).length;
    }
  }
  return Object.entries(totals).flat().join(" ");
}

for (let round = 0; round < 3; round++) {
  console.log(picture(80), maze(120), negamax(Array(9).fill(0), 1, -2, 2), levels());
}
