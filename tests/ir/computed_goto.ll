; %second keeps its address; its copy is reached through a test.
; ARGS: --stress --skip selects

@labels = constant [2 x ptr] [ptr blockaddress(@run, %first), ptr blockaddress(@run, %second)]

define i32 @run(ptr %target, i1 %c) {
entry:
  br i1 %c, label %side, label %dispatch
side:
  br label %dispatch
dispatch:
  %n = phi i32 [ 1, %entry ], [ 2, %side ]
  indirectbr ptr %target, [label %first, label %second]
first:
  ret i32 0
second:
  %m = phi i32 [ %n, %dispatch ]
  ret i32 %m
}
