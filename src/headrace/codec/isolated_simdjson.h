#pragma once

// Include this in place of <simdjson.h>.
//
// The Parquet library in the pyarrow wheel exports a simdjson of another version under the same
// names. Linked side by side, one of the two would run on the other's vtables. So ours is loaded
// into a scope of its own, behind the one function through which its headers reach it.

#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>

#include <simdjson.h>

#ifdef HEADRACE_SIMDJSON_SONAME
inline simdjson::internal::atomic_ptr<const simdjson::implementation>&
simdjson::get_active_implementation() {
  static const auto original = [] {
#ifdef HEADRACE_SANITIZED
    // Sanitizers refuse the flag below.
    void* library = dlmopen(LM_ID_NEWLM, HEADRACE_SIMDJSON_SONAME, RTLD_NOW);
#else
    void* library = dlopen(HEADRACE_SIMDJSON_SONAME, RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
#endif
    void* function =
        library != nullptr ? dlsym(library, "_ZN8simdjson25get_active_implementationEv") : nullptr;
    if (function == nullptr) {
      // The callers are noexcept, so there is nobody to return an error to.
      std::fputs("error: cannot load " HEADRACE_SIMDJSON_SONAME "\n  Install simdjson.\n", stderr);
      std::_Exit(EXIT_FAILURE);
    }
    return reinterpret_cast<decltype(&get_active_implementation)>(function);
  }();
  return original();
}
#endif
