; Nothing here may be folded: undef differs at each use, a frozen value need not be in its operand's
; range, a range without noundef is only poison, NaN is unordered, and a weak symbol may be null.
; Equal pointers decide a comparison, but one does not replace the other.
; ARGS: --passes lanes,branches --stress

@weak = extern_weak global i32

define i1 @undefined() {
entry:
  %first = icmp eq i32 undef, 0
  br i1 %first, label %again, label %out
again:
  %second = icmp eq i32 undef, 0
  ret i1 %second
out:
  ret i1 false
}

define i1 @frozen(i8 %x) {
  %wide = zext i8 %x to i32
  %any = freeze i32 %wide
  %small = icmp ult i32 %any, 256
  ret i1 %small
}

define i1 @poison_range(ptr %p) {
  %narrow = load i32, ptr %p, !range !0
  %any = load i32, ptr %p
  %small = icmp ult i32 %any, 2
  ret i1 %small
}

define i1 @unordered(double %x, double %y) {
entry:
  %less = fcmp olt double %x, %y
  br i1 %less, label %out, label %again
again:
  %at_least = fcmp oge double %x, %y
  ret i1 %at_least
out:
  ret i1 false
}

define i1 @weak_symbol() {
  %absent = icmp eq ptr @weak, null
  ret i1 %absent
}

define i1 @equal_pointers(ptr %p, ptr %q) {
entry:
  %same = icmp eq ptr %p, %q
  br i1 %same, label %store, label %out
store:
  store i32 1, ptr %q
  %differ = icmp ne ptr %q, %p
  ret i1 %differ
out:
  ret i1 true
}

!0 = !{i32 0, i32 2}
