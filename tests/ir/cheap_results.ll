; A field's address is computed again where it is used, and not merged by a phi.
; ARGS: --passes branches
; PATH: 50 field entry side work yes done
; PATH: 50 field entry work done

declare void @effect()

define void @field(ptr %p, i1 %c) {
entry:
  br i1 %c, label %side, label %work
side:
  call void @effect()
  br label %work
work:
  %field = getelementptr i8, ptr %p, i64 8
  br i1 %c, label %yes, label %done
yes:
  call void @effect()
  br label %done
done:
  store i32 1, ptr %field
  ret void
}
