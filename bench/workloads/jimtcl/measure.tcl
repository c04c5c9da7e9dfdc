# Indexes a text, renders it as pages, and finds chains of words that follow each other.
proc words {paragraph} {
    split [string tolower [string map {. {} ? {} ! {}} $paragraph]]
}

proc wrap {text width} {
    set lines {}
    while {[string length $text] > $width} {
        set at [string last " " $text $width]
        lappend lines [string range $text 0 $at-1]
        set text [string range $text $at+1 end]
    }
    join [lappend lines $text] \n
}

proc class-of {paragraph} {
    switch -glob -- $paragraph {
        *\\? { return question }
        *! { return warning }
        default { return plain }
    }
}

proc distances {graphName start} {
    upvar $graphName graph
    set distance($start) 0
    set queue [list $start]
    for {set head 0} {$head < [llength $queue]} {incr head} {
        set word [lindex $queue $head]
        if {![info exists graph($word)]} continue
        foreach next $graph($word) {
            if {![info exists distance($next)]} {
                set distance($next) [expr {$distance($word) + 1}]
                lappend queue $next
            }
        }
    }
    list [llength $queue] $distance($word)
}

proc by-count {a b} {
    expr {$::count($a) == $::count($b) ? [string compare $a $b] : $::count($b) - $::count($a)}
}

proc main {path} {
    global count
    set file [open $path]
    set text [read $file]
    close $file
    set template {<p id="p[incr number]" class="[class-of $paragraph]">[wrap $marked 72]</p>}
    foreach paragraph [split $text \n] {
        if {$paragraph eq ""} continue
        set previous ""
        foreach word [words $paragraph] {
            incr count($word)
            lappend followers($previous) $word
            set previous $word
        }
        regsub -all {([A-Z][a-z]+) } $paragraph {<b>\1</b> } marked
        puts [subst $template]
    }
    set ranked [lsort -command by-count [array names count]]
    foreach word $ranked { append index [format "%-12s %6d\n" $word $count($word)] }
    puts $index
    foreach word [lrange $ranked 100 104] { puts "$word [distances followers $word]" }
}

main [lindex $argv 0]
