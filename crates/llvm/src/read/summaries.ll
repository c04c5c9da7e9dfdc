; Each call in @caller lists the loads that it may change.
target triple = "x86_64-pc-linux-gnu"

@hits = internal global [2 x i32] zeroinitializer
@other = internal global i32 0
@kept = global ptr null

declare i64 @strlen(ptr captures(none)) memory(argmem: read) nounwind willreturn
declare void @free(ptr)
declare void @unknown()
declare void @abort() noreturn
declare i32 @personality(...)

define internal void @set_second(ptr %p) {
  %second = getelementptr inbounds i8, ptr %p, i64 8
  store i64 0, ptr %second
  ret void
}

; It recurses, asks the library, and would do anything on a path that does not return.
define internal void @indirectly(ptr %p, i1 %again) {
  %length = call i64 @strlen(ptr %p)
  %fails = icmp eq i64 %length, 0
  br i1 %fails, label %fail, label %work
fail:
  call void @unknown()
  call void @abort()
  unreachable
work:
  call void @set_second(ptr %p)
  br i1 %again, label %recurse, label %done
recurse:
  call void @indirectly(ptr %p, i1 false)
  br label %done
done:
  ret void
}

define internal void @walk(ptr %p, i1 %again) {
  store i64 0, ptr %p
  br i1 %again, label %recurse, label %done
recurse:
  %next = getelementptr inbounds i8, ptr %p, i64 8
  call void @walk(ptr %next, i1 %again)
  br label %done
done:
  ret void
}

define internal void @count() {
  store i32 1, ptr getelementptr inbounds (i8, ptr @hits, i64 4)
  ret void
}

define internal void @through_memory() {
  %p = load ptr, ptr @kept
  store i8 0, ptr %p
  ret void
}

define internal void @typed() {
  %p = load ptr, ptr @kept
  store i64 0, ptr %p, !tbaa !4
  ret void
}

define internal ptr @same(ptr %p) {
  ret ptr %p
}

define internal void @through_result(ptr %p) {
  %q = call ptr @same(ptr %p)
  store i64 0, ptr %q
  ret void
}

define internal void @acquire(ptr %p) memory(argmem: readwrite) {
  %flag = load atomic i32, ptr %p acquire, align 4
  ret void
}

define internal void @catches() personality ptr @personality {
  invoke void @abort() to label %never unwind label %caught
never:
  unreachable
caught:
  %exception = landingpad { ptr, i32 } catch ptr null
  ret void
}

define weak void @replaceable() {
  ret void
}

define internal void @caller(ptr %own, ptr %returned, ptr %stored, ptr %lock) {
  %own.8 = getelementptr inbounds i8, ptr %own, i64 8
  %any = load ptr, ptr @kept
  %first = load i64, ptr %own
  %second = load i64, ptr %own.8
  %back = load i64, ptr %returned
  %shared = load i64, ptr %stored
  %real = load double, ptr %any, !tbaa !5
  %hit.0 = load i32, ptr @hits
  %hit.1 = load i32, ptr getelementptr inbounds (i8, ptr @hits, i64 4)
  %other = load i32, ptr @other
  call void @set_second(ptr %own) ; second
  call void @indirectly(ptr %own, i1 true) ; second
  call void @walk(ptr %own, i1 true) ; first second
  call void @set_second(ptr %stored) ; any real
  call void @count() ; hit.1
  call void @through_memory() ; any shared real
  call void @typed() ; any shared
  call void @through_result(ptr %returned) ; back
  %length = call i64 @strlen(ptr %own) ;
  call void @free(ptr %stored) ;
  call void @unknown() ; any shared real hit.0 hit.1 other
  call void @acquire(ptr %lock) ; any shared real hit.0 hit.1 other
  call void @catches() ; any shared real hit.0 hit.1 other
  call void @replaceable() ; any shared real hit.0 hit.1 other
  ret void
}

define void @main() {
  %own = alloca [64 x i64]
  %returned = alloca i64
  %stored = alloca [2 x i64]
  %lock = alloca i32
  store ptr %stored, ptr @kept
  call void @caller(ptr %own, ptr %returned, ptr %stored, ptr %lock)
  ret void
}

!0 = !{!"C"}
!1 = !{!"char", !0, i64 0}
!2 = !{!"long", !1, i64 0}
!3 = !{!"double", !1, i64 0}
!4 = !{!2, !2, i64 0}
!5 = !{!3, !3, i64 0}
