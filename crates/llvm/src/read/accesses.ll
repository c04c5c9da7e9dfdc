; In each function, every writer is compared with every load.
target triple = "x86_64-pc-linux-gnu"

@public = global [4 x i32] zeroinitializer
@private = internal global i32 0
@counter = internal global i32 0
@untouched = internal global i32 0
@table = constant i32 7
@kept = global ptr null

declare void @elsewhere(ptr readonly captures(none), ptr captures(none)) nosync
declare void @only_into(ptr captures(none)) nosync memory(argmem: write)
declare noalias ptr @allocate() nosync

define void @objects(ptr %plain, ptr noalias %restricted, ptr %other, i1 %which) {
  %slot = alloca i32
  %second = alloca i32
  %given = alloca i32
  store ptr %given, ptr @kept
  %loaded = load ptr, ptr @kept
  %fresh = call ptr @allocate()
  %either = select i1 %which, ptr %slot, ptr %given
  %of.plain = load i32, ptr %plain
  %of.restricted = load i32, ptr %restricted
  %of.other = load i32, ptr %other
  %of.slot = load i32, ptr %slot
  %of.second = load i32, ptr %second
  %of.given = load i32, ptr %given
  %of.loaded = load i32, ptr %loaded
  %of.fresh = load i32, ptr %fresh
  %of.either = load i32, ptr %either
  %of.public = load i32, ptr @public
  %of.private = load i32, ptr @private
  store i32 1, ptr %plain
  store i32 2, ptr %restricted
  store i32 3, ptr %other
  store i32 4, ptr %slot
  store i32 5, ptr %second
  store i32 6, ptr %given
  store i32 7, ptr %loaded
  store i32 8, ptr %fresh
  store i32 9, ptr %either
  store i32 10, ptr @public
  store i32 11, ptr @private
  ret void
}

define void @offsets(ptr %p, i64 %i, i64 %j) {
  %after = add i64 %i, 1
  %this = getelementptr [8 x i8], ptr %p, i64 %i
  %next = getelementptr [8 x i8], ptr %p, i64 %after
  %any = getelementptr [8 x i8], ptr %p, i64 %j
  %field = getelementptr i8, ptr %any, i64 4
  %astride = getelementptr i8, ptr %this, i64 2
  %far = getelementptr i8, ptr %p, i64 16
  %of.any = load i32, ptr %any
  %of.field = load i32, ptr %field
  %of.astride = load i32, ptr %astride
  %of.far = load i32, ptr %far
  %of.first = load i32, ptr @public
  %of.third = load i32, ptr getelementptr (i8, ptr @public, i64 8)
  %own = load i32, ptr %this
  store i32 0, ptr %this
  store i32 0, ptr %next
  store i32 0, ptr %any
  store i32 0, ptr %field
  store i32 0, ptr %astride
  store i32 0, ptr %p
  store i32 0, ptr @public
  ret void
}

define void @types(ptr %a, ptr %b, ptr %c, ptr %d, ptr %e, ptr %f, ptr %g, ptr %h) {
  %of.int = load i32, ptr %a, !tbaa !10
  %of.float = load i32, ptr %b, !tbaa !11
  %of.char = load i32, ptr %c, !tbaa !12
  %of.first = load i32, ptr %d, !tbaa !13
  %of.second = load i32, ptr %e, !tbaa !14
  %of.nested = load i32, ptr %f, !tbaa !15
  %of.outer = load i32, ptr %g, !tbaa !16
  %of.foreign = load i32, ptr %h, !tbaa !17
  store i32 1, ptr %a, !tbaa !10
  store i32 2, ptr %b, !tbaa !11
  store i32 3, ptr %c, !tbaa !12
  store i32 4, ptr %d, !tbaa !13
  store i32 5, ptr %e, !tbaa !14
  store i32 6, ptr %f, !tbaa !15
  store i32 7, ptr %g, !tbaa !16
  store i32 8, ptr %h, !tbaa !17
  ret void
}

define void @sizes() {
  %small = alloca i32
  %large = alloca [8 x i32]
  store ptr %small, ptr @kept
  store ptr %large, ptr @kept
  %loaded = load ptr, ptr @kept
  %inside = getelementptr inbounds i8, ptr %loaded, i64 16
  %anywhere = getelementptr i8, ptr %loaded, i64 16
  %late = getelementptr inbounds i8, ptr %large, i64 20
  %of.wide = load i64, ptr %loaded
  %of.inside = load i32, ptr %inside
  %of.anywhere = load i32, ptr %anywhere
  store i32 1, ptr %small
  store i32 1, ptr %large
  store i32 1, ptr %late
  ret void
}

define void @scopes(ptr %p, ptr %q, ptr %r) {
  store i32 1, ptr %p, !alias.scope !23, !noalias !24
  store i32 2, ptr %r, !alias.scope !25
  %b = load i32, ptr %q, !alias.scope !24
  %c = load i32, ptr %q, !noalias !23
  %d = load i32, ptr %q, !alias.scope !25
  ret void
}

define internal void @bump() nosync {
  %magnitude = call i32 @llvm.abs.i32(i32 -1, i1 false)
  store i32 %magnitude, ptr @counter
  ret void
}

define void @calls(ptr %p) {
  %read = alloca i32
  %written = alloca [4 x i32]
  %apart = alloca i32
  %late = getelementptr i8, ptr %written, i64 8
  %of.p = load i32, ptr %p
  %of.read = load i32, ptr %read
  %of.written = load i32, ptr %written
  %of.late = load i32, ptr %late
  %of.apart = load i32, ptr %apart
  %of.counter = load i32, ptr @counter
  %of.untouched = load i32, ptr @untouched
  %of.table = load i32, ptr @table
  call void @elsewhere(ptr %read, ptr %written)
  call void @only_into(ptr %apart)
  call void @llvm.memcpy.p0.p0.i64(ptr %written, ptr %p, i64 8, i1 false)
  call void @bump()
  ret void
}

!0 = !{!"C"}
!1 = !{!"char", !0, i64 0}
!2 = !{!"int", !1, i64 0}
!3 = !{!"float", !1, i64 0}
!4 = !{!"pair", !2, i64 0, !2, i64 4}
!5 = !{!"outer", !2, i64 0, !4, i64 4}
!6 = !{!"another language"}
!7 = !{!"word", !6, i64 0}
!10 = !{!2, !2, i64 0}
!11 = !{!3, !3, i64 0}
!12 = !{!1, !1, i64 0}
!13 = !{!4, !2, i64 0}
!14 = !{!4, !2, i64 4}
!15 = !{!5, !2, i64 8}
!16 = !{!5, !2, i64 0}
!17 = !{!7, !7, i64 0}
!20 = distinct !{!20}
!21 = distinct !{!21, !20}
!22 = distinct !{!22, !20}
!23 = !{!21}
!24 = !{!22}
!25 = !{!21, !22}
