; With --trap-folded a constant and a select's condition are computed all the same, and compared.
; What is compared must not be poison, so it loses its `nsw`.
; ARGS: --trap-folded --passes lanes --stress --within-functions
; PATH: 900 scale entry small join
; PATH: 100 scale entry join

declare void @show(i32)

define i32 @scale(i32 %x, i32 %y, i1 %is_small) {
entry:
  br i1 %is_small, label %small, label %join
small:
  br label %join
join:
  %factor = phi i32 [ 3, %small ], [ %x, %entry ]
  %square = mul nsw i32 %factor, %factor
  call void @show(i32 %square)
  %chosen = select i1 %is_small, i32 %x, i32 %y
  ret i32 %chosen
}
