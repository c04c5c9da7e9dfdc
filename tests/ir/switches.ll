; The likely target of @scan gets a test of one bit, and its untrained targets a small count. The table
; of @step is filled.
; PATH: 9000 scan entry letter
; PATH: 500 scan entry other
; PATH: 500 scan entry open
; PATH: 4000 step entry a
; PATH: 3000 step entry b
; PATH: 2000 step entry c
; PATH: 1000 step entry d

declare void @act(i32)

define void @scan(i32 %x) {
entry:
  switch i32 %x, label %other [
    i32 5, label %open
    i32 6, label %close
    i32 7, label %quote
    i32 22, label %letter
    i32 24, label %letter
    i32 25, label %letter
  ]
open:
  call void @act(i32 0)
  ret void
close:
  call void @act(i32 1)
  ret void
quote:
  call void @act(i32 2)
  ret void
letter:
  call void @act(i32 3)
  ret void
other:
  call void @act(i32 4)
  ret void
}

define void @step(i32 %x) {
entry:
  %opcode = and i32 %x, 7
  switch i32 %opcode, label %rest [
    i32 0, label %a
    i32 1, label %b
    i32 2, label %c
    i32 4, label %d
  ]
a:
  call void @act(i32 0)
  ret void
b:
  call void @act(i32 1)
  ret void
c:
  call void @act(i32 2)
  ret void
d:
  call void @act(i32 3)
  ret void
rest:
  call void @act(i32 4)
  ret void
}
