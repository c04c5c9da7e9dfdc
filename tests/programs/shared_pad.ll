; Two calls share their return site and their landing pad, and those two have the same phi. LLVM 22
; then makes one copy for both, after the call. The program fails unless the results are right.

target triple = "x86_64-pc-linux-gnu"

@_ZTIl = external constant ptr
declare ptr @__cxa_allocate_exception(i64)
declare void @__cxa_throw(ptr, ptr, ptr)
declare ptr @__cxa_begin_catch(ptr)
declare void @__cxa_end_catch()
declare i32 @__gxx_personality_v0(...)

define weak void @first() {
  %thrown = call ptr @__cxa_allocate_exception(i64 8)
  call void @__cxa_throw(ptr %thrown, ptr @_ZTIl, ptr null)
  unreachable
}

define weak void @second() {
  call void @first()
  ret void
}

define weak i64 @pick(i1 %which, i64 %a, i64 %b) noinline optnone personality ptr @__gxx_personality_v0 {
entry:
  br i1 %which, label %one, label %two
one:
  invoke void @first() to label %returned unwind label %pad
two:
  invoke void @second() to label %returned unwind label %pad
returned:
  %kept = phi i64 [ %a, %one ], [ %b, %two ]
  %sum = add i64 %a, %b
  %result = mul i64 %kept, %sum
  ret i64 %result
pad:
  %also = phi i64 [ %a, %one ], [ %b, %two ]
  %caught = landingpad { ptr, i32 } catch ptr null
  %exception = extractvalue { ptr, i32 } %caught, 0
  call ptr @__cxa_begin_catch(ptr %exception)
  call void @__cxa_end_catch()
  ret i64 %also
}

define i32 @main() {
  %a = call i64 @pick(i1 true, i64 111, i64 222)
  %b = call i64 @pick(i1 false, i64 333, i64 444)
  %sum = add i64 %a, %b
  %wrong = icmp ne i64 %sum, 555
  %status = zext i1 %wrong to i32
  ret i32 %status
}
