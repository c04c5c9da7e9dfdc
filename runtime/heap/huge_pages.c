// Either allocator asks for huge pages if this is linked in.

__attribute__((visibility("hidden"))) const char __laneway_huge_pages = 1;
