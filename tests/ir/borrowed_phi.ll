; The first turn's %current merges just the copies of %first, so it can pass for a phi of %first.
; It is none: in the second turn %current is 7, and the function must still return %first.
; ARGS: --passes branches
; PATH: 100 walk entry sure start loop -> loop
; PATH: 100 walk entry start loop -> loop
; PATH: 200 walk loop done

declare i32 @next()
declare void @show(i32)

define i32 @walk(i1 %known, i1 %wanted) {
entry:
  br i1 %known, label %sure, label %start
sure:
  br label %start
start:
  %enter = phi i1 [ true, %sure ], [ %wanted, %entry ]
  %first = call i32 @next()
  br i1 %enter, label %loop, label %done
loop:
  %current = phi i32 [ %first, %start ], [ 7, %loop ]
  %again = phi i1 [ true, %start ], [ false, %loop ]
  call void @show(i32 %current)
  br i1 %again, label %loop, label %done
done:
  ret i32 %first
}
