; A phi that is known in one copy is checked there, also if its only input has taken its place.
; ARGS: --trap-folded --passes branches
; PATH: 900 count entry join zero done
; PATH: 100 count entry other join out

declare void @show(i32)

define void @count(i32 %n, i32 %m) {
entry:
  %less = add i32 %n, -1
  %is_last = icmp eq i32 %n, 0
  br i1 %is_last, label %join, label %other
other:
  br label %join
join:
  %which = phi i1 [ true, %entry ], [ false, %other ]
  br i1 %which, label %zero, label %out
zero:
  br i1 %is_last, label %done, label %never
never:
  br label %done
done:
  %left = phi i32 [ %less, %zero ], [ %m, %never ]
  call void @show(i32 %left)
  br label %out
out:
  ret void
}
