# Sums up a table of orders.
proc collatz {n} {
    for {set steps 0} {$n > 1} {incr steps} {
        set n [expr {$n % 2 ? 3 * $n + 1 : $n / 2}]
    }
    return $steps
}

set file [open [lindex $argv 0]]
set totals [dict create]
while {[gets $file line] >= 0} {
    lassign [split $line ,] number day name count price
    regexp {^(\d+)-(\d+)} $day -> year month
    dict incr totals $year/$month [expr {int($count * $price)}]
    foreach word $name { lappend orders([string toupper [string index $word 0]]) $number }
    if {[catch {collatz $number} steps] || $steps > 140} { puts "$number: $steps" }
}
close $file

foreach month [lsort [dict keys $totals]] { puts [format "%s %8d" $month [dict get $totals $month]] }
foreach letter [lsort [array names orders]] {
    puts "$letter [join [lrange [lsort -integer -decreasing $orders($letter)] 0 4] {, }]"
}
