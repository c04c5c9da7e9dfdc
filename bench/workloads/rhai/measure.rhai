// A calculator, edit distances, shortest paths, LZW and the Mandelbrot set.

fn tokens(source) {
    let found = [];
    let number = ();
    for letter in source {
        if letter >= '0' && letter <= '9' {
            number = (number ?? 0) * 10 + letter.to_int() - 48;
            continue;
        }
        if number != () { found.push(number); number = (); }
        if letter != ' ' { found.push(letter); }
    }
    if number != () { found.push(number); }
    found
}

fn atom() {
    let token = this.tokens[this.at];
    this.at += 1;
    if type_of(token) == "i64" { return token; }
    let value = this.expression();
    this.at += 1;
    value
}

fn expression() {
    let value = this.atom();
    while this.at < this.tokens.len() && this.tokens[this.at] != ')' {
        let operator = this.tokens[this.at];
        this.at += 1;
        let other = this.atom();
        value = switch operator { '+' => value + other, '-' => value - other, _ => value * other % 10007 };
    }
    value
}

fn calculate(rounds) {
    let total = 0;
    for round in 0..rounds {
        let parser = #{ at: 0, tokens: tokens(`(${round} + 17) * (3 - (${round % 89} * 41)) + 1024 * (7 + ${round / 3})`) };
        total += parser.expression();
    }
    total
}

fn distance(first, second) {
    let above = [];
    for j in 0..=second.len() { above.push(j); }
    for (a, i) in first {
        let row = [i + 1];
        for (b, j) in second {
            row.push(min(min(row[j], above[j + 1]) + 1, above[j] + if a == b { 0 } else { 1 }));
        }
        above = row;
    }
    above[-1]
}

fn gibberish(length, seed) {
    let text = "";
    for _i in 0..length { seed = seed * 48271 % 2147483647; text += "acgt"[seed / 7 % 4]; }
    text
}

fn farthest(size) {
    let steps = [];
    steps.pad(size * size, -1);
    steps[0] = 0;
    let queue = [#{ x: 0, y: 0 }];
    let longest = 0;
    while !queue.is_empty() {
        let here = queue.shift();
        longest = steps[here.y * size + here.x];
        for way in [[1, 0], [0, 1], [-1, 0], [0, -1]] {
            let x = here.x + way[0];
            let y = here.y + way[1];
            if x < 0 || y < 0 || x >= size || y >= size || (x * 7 + y * y) % 11 == 3 { continue; }
            if steps[y * size + x] < 0 { steps[y * size + x] = longest + 1; queue.push(#{ x: x, y: y }); }
        }
    }
    longest
}

fn compress(text) {
    let codes = #{ a: 0, c: 1, g: 2, t: 3 };
    let output = [];
    let run = "";
    for letter in text {
        let longer = run + letter;
        if codes.contains(longer) { run = longer; continue; }
        output.push(codes[run]);
        codes[longer] = codes.len();
        run = letter.to_string();
    }
    output.sort(|a, b| b - a);
    `${output.len()} ${output[0]}`
}

fn mandelbrot(size) {
    let inside = 0;
    for pixel in 0..size * size {
        let re = (pixel % size).to_float() * 3.0 / size - 2.0;
        let im = (pixel / size).to_float() * 2.0 / size - 1.0;
        let x = 0.0;
        let y = 0.0;
        let left = 40;
        do {
            let next = x * x - y * y + re;
            y = 2.0 * x * y + im;
            x = next;
            left -= 1;
        } while left > 0 && x * x + y * y < 4.0;
        if left == 0 { inside += 1; }
    }
    inside
}

print(calculate(3000));
print(distance(gibberish(400, 3), gibberish(400, 8)));
print(farthest(170));
print(compress(gibberish(50000, 21)));
print(mandelbrot(110));
