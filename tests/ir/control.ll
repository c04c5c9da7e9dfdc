; The control copies nothing, and still gets exact counts.
; ARGS: --passes none
; PATH: 900 update entry lock work unlock done
; PATH: 100 update entry work done

declare void @acquire()
declare void @release()

define i32 @update(i32 %x, i1 %shared) {
entry:
  br i1 %shared, label %lock, label %work
lock:
  call void @acquire()
  br label %work
work:
  %h = mul i32 %x, 31
  br i1 %shared, label %unlock, label %done
unlock:
  call void @release()
  br label %done
done:
  ret i32 %h
}
