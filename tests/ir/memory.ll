; A stored constant decides a branch on a later load, but only in @plain. In the others something
; may change the memory, or reads it in a way that must not be assumed to repeat.
; PATH: 50 plain entry set test yes
; PATH: 50 clobbered entry set test yes
; PATH: 50 volatile entry set test yes
; PATH: 50 atomic entry set test yes
; PATH: 50 fenced entry set test yes
; PATH: 50 synchronized entry set test yes
; PATH: 50 punned entry set test yes
; ARGS: --passes lanes,branches

; What LLVM infers for a body says nothing of threads.
define void @may_sync() noinline memory(inaccessiblemem: readwrite) {
  fence acquire
  ret void
}

define i32 @plain(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  br label %test
test:
  %v = load i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @clobbered(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  store i32 2, ptr %q
  br label %test
test:
  %v = load i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @volatile(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  br label %test
test:
  %v = load volatile i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @atomic(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  br label %test
test:
  %v = load atomic i32, ptr %p acquire, align 4
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @fenced(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  fence acquire
  br label %test
test:
  %v = load i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @synchronized(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p
  call void @may_sync()
  br label %test
test:
  %v = load i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

define i32 @punned(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %set, label %test
set:
  store i32 1, ptr %p, !tbaa !3
  store float 2.0, ptr %q, !tbaa !4
  br label %test
test:
  %v = load i32, ptr %p
  %one = icmp eq i32 %v, 1
  br i1 %one, label %yes, label %no
yes:
  ret i32 7
no:
  ret i32 8
}

!0 = !{!"root"}
!1 = !{!"int", !0, i64 0}
!2 = !{!"float", !0, i64 0}
!3 = !{!1, !1, i64 0}
!4 = !{!2, !2, i64 0}
