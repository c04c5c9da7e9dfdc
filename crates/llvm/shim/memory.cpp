// Hands LLVM's failures to allocate to the caller, where they would abort the process.

#include "shim.h"

#include <llvm/Support/ErrorHandling.h>

#include <new>

extern "C" void laneway_on_out_of_memory(void (*Handler)()) {
  std::set_new_handler(Handler);
  llvm::install_bad_alloc_error_handler(
      [](void *, const char *, bool) { std::get_new_handler()(); });
}
