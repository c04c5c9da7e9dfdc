; Each copy of the declaration gets its own scope. After the copies meet again, neither applies.
; ARGS: --passes branches
; PATH: 50 copy entry side declare taken after
; PATH: 50 copy entry declare after

define void @copy(ptr %p, ptr %q, i1 %c) {
entry:
  br i1 %c, label %side, label %declare
side:
  br label %declare
declare:
  call void @llvm.experimental.noalias.scope.decl(metadata !2)
  store i32 1, ptr %p, !alias.scope !2
  br i1 %c, label %taken, label %after
taken:
  store i32 2, ptr %q, !noalias !2
  br label %after
after:
  store i32 3, ptr %p, !alias.scope !2
  store i32 4, ptr %q, !noalias !2
  ret void
}

!0 = distinct !{!0, !"domain"}
!1 = distinct !{!1, !0, !"scope"}
!2 = !{!1}
