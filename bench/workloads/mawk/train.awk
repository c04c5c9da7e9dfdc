# Sums up a web server's log.
function bucket(size) { return size < 2 ? 0 : 1 + bucket(int(size / 4)) }

{
    requests[$9]++
    bytes[$9] += $10
    sizes[bucket($10)]++
    steps = split($7, step, "/")
    for (i = 2; i <= steps; i++)
        if (!(step[i] in seen)) { seen[step[i]]; words++; letters += length(step[i]) }
}
/"POST / && $9 != 200 { gsub(/[aeiou]+/, "_", $7); print NR, toupper(substr($7, 1, 20)) }
match($1, /\.[0-9]+$/) { hosts += substr($1, RSTART + 1) }

END {
    for (status = 200; status < 600; status++)
        if (status in requests) printf "%d %5d %10.1f\n", status, requests[status], bytes[status] / requests[status]
    for (i = 0; i < 12; i++) print i, sizes[i] + 0
    print words, letters, hosts, sqrt(hosts)
}
