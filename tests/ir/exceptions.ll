; A call that may throw is copied with its result, and both copies unwind to a landing pad.
; PATH: 50 guarded entry side call returned yes
; PATH: 50 guarded entry call returned no

declare i32 @may_throw()
declare i32 @__gxx_personality_v0(...)

define i32 @guarded(i1 %c) personality ptr @__gxx_personality_v0 {
entry:
  br i1 %c, label %side, label %call
side:
  br label %call
call:
  %code = phi i32 [ 1, %entry ], [ 2, %side ]
  %result = invoke i32 @may_throw() to label %returned unwind label %caught
returned:
  br i1 %c, label %yes, label %no
yes:
  ret i32 %result
no:
  ret i32 0
caught:
  %exception = landingpad { ptr, i32 } catch ptr null
  ret i32 %code
}
