; What one iteration learns of %x says nothing of the next one's %x, though %before is the same value.

declare i32 @next()

define i1 @iterate() {
entry:
  br label %loop
loop:
  %before = phi i32 [ 0, %entry ], [ %x, %again ]
  %x = call i32 @next()
  %same = icmp eq i32 %x, %before
  %small = icmp ult i32 %x, 10
  br i1 %small, label %again, label %out
again:
  br label %loop
out:
  ret i1 %same
}
; ARGS: --passes lanes,branches --stress
