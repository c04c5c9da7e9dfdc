// Life, queens, orbits and Roman numerals.

fn life(size, generations) {
    let cells = [];
    for i in 0..size * size { cells.push(if i * i % 7 < 2 { 1 } else { 0 }); }
    for _generation in 0..generations {
        let after = [];
        for y in 0..size {
            for x in 0..size {
                let around = -cells[y * size + x];
                for dy in -1..=1 {
                    for dx in -1..=1 { around += cells[(y + dy + size) % size * size + (x + dx + size) % size]; }
                }
                after.push(if around == 3 || around == 2 && cells[y * size + x] == 1 { 1 } else { 0 });
            }
        }
        cells = after;
    }
    cells.filter(|it| it == 1).len()
}

fn queens(all, columns, left, right) {
    if columns == all { return 1; }
    let free = all & (all ^ (columns | left | right));
    let count = 0;
    while free != 0 {
        let bit = free & -free;
        free ^= bit;
        count += queens(all, columns | bit, (left | bit) << 1, (right | bit) >> 1);
    }
    count
}

fn advance(step) {
    let distance = (this.x * this.x + this.y * this.y).sqrt();
    let pull = step / (distance * distance * distance);
    this.vx -= this.x * pull;
    this.vy -= this.y * pull;
    this.x += this.vx * step;
    this.y += this.vy * step;
}

fn roman(number) {
    let text = "";
    for digit in [[1000, "M"], [500, "D"], [100, "C"], [50, "L"], [10, "X"], [5, "V"], [1, "I"]] {
        while number >= digit[0] { text += digit[1]; number -= digit[0]; }
    }
    text.replace("IIII", "IV");
    text.to_lower()
}

print(life(32, 30));
print(queens(1023, 0, 0, 0));
let planet = #{ x: 1.0, y: 0.0, vx: 0.0, vy: 1.1 };
for _i in 0..70000 { planet.advance(0.001); }
print((planet.x * 1000.0).round());
let letters = 0;
for number in 1..16000 { letters += roman(number % 4000).len(); }
print(letters);
