; %before reads %count, in a block that ends in a jump table and follows one of its two latches.
; LLVM 22's early tail duplication gives it %next. The program fails unless the result is right.

target triple = "x86_64-pc-linux-gnu"

@text = weak global [7 x i8] c"\01\02\03\01\01\02\00"

define i32 @walk(ptr %text) noinline {
entry:
  br label %dispatch
step:
  %new = phi i32 [ %added, %add ], [ %mixed, %mix ]
  %next = add i32 %count, 1
  br label %dispatch
dispatch:
  %count = phi i32 [ 0, %entry ], [ %next, %step ], [ %skip, %triple ]
  %before = phi i32 [ 7, %entry ], [ %count, %step ], [ %count, %triple ]
  %sum = phi i32 [ 0, %entry ], [ %new, %step ], [ %tripled, %triple ]
  %at = getelementptr i8, ptr %text, i32 %count
  %op = load i8, ptr %at
  switch i8 %op, label %never [ i8 0, label %end  i8 1, label %add
                                i8 2, label %mix  i8 3, label %triple ]
add:
  %added = add i32 %sum, %before
  br label %step
mix:
  %mixed = xor i32 %sum, %before
  br label %step
triple:
  %tripled = mul i32 %sum, 3
  %skip = add i32 %count, 2
  %large = icmp ugt i32 %tripled, 200
  br i1 %large, label %end, label %dispatch
never:
  unreachable
end:
  ret i32 %sum
}

define i32 @main() {
  %sum = call i32 @walk(ptr @text)
  %status = xor i32 %sum, 19
  ret i32 %status
}
