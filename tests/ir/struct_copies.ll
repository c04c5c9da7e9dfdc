; Whole words are read by their fields, and the bytes after a tag without overlap. A long copy and a
; real vector stay.
; PATH: 1000 copy entry

define void @copy(ptr %to, ptr %from, ptr %other, i32 %low) {
entry:
  store i32 %low, ptr %from, align 8
  call void @llvm.memcpy.p0.p0.i64(ptr align 8 %to, ptr align 8 %from, i64 16, i1 false)
  call void @llvm.memmove.p0.p0.i64(ptr align 1 %other, ptr align 1 %to, i64 15, i1 false)
  call void @llvm.memcpy.p0.p0.i64(ptr align 8 %to, ptr align 8 %other, i64 40, i1 false)
  %fields = load <2 x ptr>, ptr %other, align 8
  store <2 x ptr> %fields, ptr %from, align 8
  %vector = load <4 x float>, ptr %to, align 16
  store <4 x float> %vector, ptr %other, align 16
  ret void
}
