; Stress copies every merge that it may: here only the one in @plain_assembly.
; ARGS: --stress --skip selects

declare void @together() convergent
declare void @once() noduplicate
declare token @llvm.coro.save(ptr)
declare i32 @setjmp(ptr) returns_twice

define void @stack(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  %slot = alloca i8, i32 %n
  ret void
}

define void @convergent(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  call void @together()
  ret void
}

define void @noduplicate(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  call void @once()
  ret void
}

define void @token(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  %saved = call token @llvm.coro.save(ptr null)
  ret void
}

define void @label(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  call void asm sideeffect "here: nop", ""()
  ret void
}

define void @twice(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  %again = call i32 @setjmp(ptr null)
  ret void
}

define void @plain_assembly(i1 %c, i32 %n) {
entry:
  br i1 %c, label %side, label %merge
side:
  br label %merge
merge:
  call void asm sideeffect "testl ${0:k}, ${0:k}", "r"(i32 %n)
  ret void
}

define void @asm_goto(i1 %c) {
entry:
  br i1 %c, label %jump, label %target
jump:
  callbr void asm sideeffect "jmp ${0:l}", "!i"() to label %next [label %target]
next:
  unreachable
target:
  ret void
}
