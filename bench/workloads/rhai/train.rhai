// Primes, sorting, word counts, matrices and a ledger.

fn next(seed) { (seed * 1103515245 + 12345) % 2147483648 }

fn primes(limit) {
    let crossed = [];
    crossed.pad(limit + 1, false);
    let count = 0;
    for n in 2..=limit {
        if crossed[n] { continue; }
        count += 1;
        let multiple = n * n;
        while multiple <= limit { crossed[multiple] = true; multiple += n; }
    }
    count
}

fn merge_sort(items) {
    if items.len() < 2 { return items; }
    let half = items.len() / 2;
    let left = merge_sort(items.extract(0, half));
    let right = merge_sort(items.extract(half));
    let merged = [];
    let i = 0;
    let j = 0;
    while i < left.len() && j < right.len() {
        if left[i] <= right[j] { merged.push(left[i]); i += 1; } else { merged.push(right[j]); j += 1; }
    }
    merged + left.extract(i) + right.extract(j)
}

fn word_counts(count) {
    let syllables = ["ka", "lo", "mi", "ren", "tu", "sha", "vor"];
    let counts = #{};
    let seed = 5;
    for _i in 0..count {
        let word = "";
        for _j in 0..3 { seed = next(seed); word += syllables[seed / 256 % 7]; }
        if word in counts { counts[word] += 1; } else { counts[word] = 1; }
    }
    let vowels = 0;
    for word in counts.keys() {
        for letter in word { if letter == 'a' || letter == 'o' { vowels += counts[word]; } }
    }
    `${counts.len()} ${vowels}`
}

fn matrix_trace(size) {
    let rows = [];
    for i in 0..size {
        let row = [];
        for j in 0..size { row.push((i - j).to_float() / size.to_float()); }
        rows.push(row);
    }
    let trace = 0.0;
    for i in 0..size {
        for j in 0..size {
            let cell = 0.0;
            for k in 0..size { cell += rows[i][k] * rows[k][j]; }
            if i == j { trace += cell; }
        }
    }
    trace.round()
}

fn post(kind, amount) {
    switch kind {
        0 => this.balance += amount,
        1 if this.balance >= amount => this.balance -= amount,
        2 => this.history.push(amount),
        _ => this.refused += 1,
    }
}

fn ledger(count) {
    let account = #{ balance: 0, refused: 0, history: [] };
    let seed = 9;
    for _i in 0..count { seed = next(seed); account.post(seed / 64 % 4, seed % 500); }
    let large = account.history.filter(|it| it > 250).map(|it| it * 2).reduce(|sum, it| sum + it, 0);
    `${account.balance} ${account.refused} ${large}`
}

print(primes(250000));
let numbers = [];
let seed = 1;
for _i in 0..8000 { seed = next(seed); numbers.push(seed % 10000); }
print(merge_sort(numbers)[4000]);
print(word_counts(30000));
print(matrix_trace(70));
print(ledger(80000));
