; The caller's test is decided by the way that its callee took. The clone of @kept needs its own
; frame, so it returns a tag. Nothing is taken from a callee that may be replaced at load time, or
; that reads its return address.
; ARGS: --stress --passes branches

declare void @effect()

define internal i32 @kept(i1 %c) {
entry:
  %frame = alloca [999 x i8]
  call void @effect()
  br i1 %c, label %found, label %missing
found:
  ret i32 1
missing:
  ret i32 0
}

define void @calls_kept(i1 %c) {
entry:
  %result = call i32 @kept(i1 %c)
  br label %returned
returned:
  %found = icmp ne i32 %result, 0
  br i1 %found, label %yes, label %no
yes:
  call void @effect()
  ret void
no:
  ret void
}

define weak dso_local i32 @weak(i1 %c) {
entry:
  call void @effect()
  br i1 %c, label %found, label %missing
found:
  ret i32 1
missing:
  ret i32 0
}

define void @calls_weak(i1 %c) {
entry:
  %result = call i32 @weak(i1 %c)
  br label %returned
returned:
  %found = icmp ne i32 %result, 0
  br i1 %found, label %yes, label %no
yes:
  call void @effect()
  ret void
no:
  ret void
}

define internal i32 @framed(i1 %c) {
entry:
  %from = call ptr @llvm.returnaddress(i32 0)
  br i1 %c, label %found, label %missing
found:
  ret i32 1
missing:
  ret i32 0
}

define void @calls_framed(i1 %c) {
entry:
  %result = call i32 @framed(i1 %c)
  br label %returned
returned:
  %found = icmp ne i32 %result, 0
  br i1 %found, label %yes, label %no
yes:
  call void @effect()
  ret void
no:
  ret void
}
