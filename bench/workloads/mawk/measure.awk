# Makes a pivot table of orders. Then fills a text to a width, and ranks its words.
function grouped(number,    digits) {
    digits = sprintf("%d", number)
    while (match(digits, /[0-9][0-9][0-9][0-9]($|,)/))
        digits = substr(digits, 1, RSTART) "," substr(digits, RSTART + 1)
    return digits
}
function before(a, b) { return count[a] != count[b] ? count[a] > count[b] : a "" < b "" }
function sort(list, low, high,    i, last, kept) {
    if (low >= high) return
    last = low
    for (i = low + 1; i <= high; i++)
        if (before(list[i], list[low])) { kept = list[++last]; list[last] = list[i]; list[i] = kept }
    kept = list[low]; list[low] = list[last]; list[last] = kept
    sort(list, low, last - 1)
    sort(list, last + 1, high)
}

BEGIN { OFS = "\t" }

FILENAME == "orders" {
    year = substr($2, 1, 4) + 0
    total = $4 * $5
    sales[year, substr($2, 6, 2) + 0] += total
    if (year > last_year) last_year = year
    if (total > 400) { $5 = sprintf("%.2f", total); print }
    next
}
NF == 0 { print line; line = ""; next }
{
    for (i = 1; i <= NF; i++) {
        if (length(line) + length($i) >= 72) { print line; line = $i }
        else line = line == "" ? $i : line " " $i
        word = tolower($i)
        sub(/[.?!]$/, "", word)
        if (count[word]++ == 0) words[++distinct] = word
    }
}

END {
    for (year = 2000; year <= last_year; year++)
        for (month = 1; month <= 12; month++)
            printf "%12s%s", grouped(sales[year, month]), month == 12 ? "\n" : ""
    sort(words, 1, distinct)
    for (i = 1; i <= distinct; i++) print i, words[i], count[words[i]]
}
