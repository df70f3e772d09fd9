// Between Bundlebase's C ABI, in exports.c, and an SDK's one function that answers any method.
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct ArrowArray;
struct ArrowArrayStream;
struct ArrowSchema;

/// The parameters are the members of two JSON objects. `input` is null, or a batch to take over.
/// Any rows go to `output`. `reply` gets the result's JSON, or on failure the reason, from malloc.
///
/// A function is named by `function_index`, and the manifest gives it the `symbol`
/// headrace_function_INDEX, since a library's symbols are fixed before its functions are known.
int32_t headrace_dispatch(char* method, char* params, char* more_params, struct ArrowArray* input,
                          struct ArrowSchema* input_schema, struct ArrowArrayStream* output,
                          char** reply);

#ifdef __cplusplus
}
#endif
