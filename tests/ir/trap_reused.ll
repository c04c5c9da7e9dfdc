; With --trap-folded a reused load stays, and is compared with the value that replaces it.
; ARGS: --trap-folded --passes values --pre M --changes 1
; PATH: 900 reload entry read join
; PATH: 100 reload entry join

define i32 @reload(ptr %p, i1 %early) {
entry:
  br i1 %early, label %read, label %join
read:
  %first = load i32, ptr %p
  br label %join
join:
  %sum = phi i32 [ %first, %read ], [ 0, %entry ]
  %second = load i32, ptr %p
  %total = add i32 %sum, %second
  ret i32 %total
}
