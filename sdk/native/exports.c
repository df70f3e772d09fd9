// Bundlebase's C ABI for connectors and functions, on top of headrace_dispatch.

#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arrow_abi.h"
#include "dispatch.h"

#define EXPORT __attribute__((visibility("default")))

static int32_t about_location(char* method, const char* location, const char* arguments,
                              struct ArrowArrayStream* out, char** reply) {
  char* wrapped = NULL;
  if (asprintf(&wrapped, "{\"location\":%s}", location) < 0) return -1;
  const int32_t status =
      headrace_dispatch(method, (char*)arguments, wrapped, NULL, NULL, out, reply);
  free(wrapped);
  return status;
}

EXPORT int32_t bundlebase_discover(const char* arguments, char** out) {
  return headrace_dispatch("discover", (char*)arguments, "{}", NULL, NULL, NULL, out);
}

EXPORT int32_t bundlebase_data(const char* location, const char* arguments,
                               struct ArrowArrayStream* out) {
  char* reply = NULL;
  const int32_t status = about_location("data", location, arguments, out, &reply);
  // This call has no other place for a reason.
  if (status != 0 && reply != NULL) fprintf(stderr, "%s\n", reply);
  free(reply);
  return status;
}

EXPORT int32_t bundlebase_stable_url(const char* location, const char* arguments, char** out) {
  return about_location("stable_url", location, arguments, NULL, out);
}

EXPORT void bundlebase_free(char* text) { free(text); }

EXPORT const char* bundlebase_functions(void) {
  char* reply = NULL;
  if (headrace_dispatch("manifest", "{}", "{}", NULL, NULL, NULL, &reply) == 0) return reply;
  free(reply);
  return NULL;
}

EXPORT void bundlebase_free_manifest(const char* text) { free((char*)text); }

typedef const struct ArrowArray* const* Arrays;
typedef const struct ArrowSchema* const* Schemas;

static void keep_schema(struct ArrowSchema* schema) { schema->release = NULL; }

static void release_batch(struct ArrowArray* batch) {
  for (int64_t i = 0; i < batch->n_children; ++i) {
    if (batch->children[i]->release != NULL) batch->children[i]->release(batch->children[i]);
    free(batch->children[i]);
  }
  free(batch->children);
  batch->release = NULL;
}

// Takes over the arrays, which may outlive the call.
static struct ArrowArray batch_of(Arrays arrays, int64_t count) {
  static const void* no_nulls[] = {NULL};
  struct ArrowArray** columns = calloc(count > 0 ? count : 1, sizeof *columns);
  for (int64_t i = 0; i < count; ++i) {
    columns[i] = memcpy(malloc(sizeof **columns), arrays[i], sizeof **columns);
    ((struct ArrowArray*)arrays[i])->release = NULL;
  }
  return (struct ArrowArray){.length = count > 0 ? columns[0]->length : 0,
                             .n_buffers = 1,
                             .n_children = count,
                             .buffers = no_nulls,
                             .children = columns,
                             .release = release_batch};
}

// Moves the first column of the first batch out of `rows`.
static int32_t take_column(struct ArrowArrayStream* rows, struct ArrowArray* array,
                           struct ArrowSchema* schema) {
  struct ArrowSchema columns = {0};
  struct ArrowArray batch = {0};
  const int found = rows->get_schema(rows, &columns) == 0 && rows->get_next(rows, &batch) == 0 &&
                    batch.release != NULL && batch.n_children > 0;
  if (found) {
    *array = *batch.children[0];
    *schema = *columns.children[0];
    batch.children[0]->release = NULL;
    columns.children[0]->release = NULL;
  }
  if (batch.release != NULL) batch.release(&batch);
  if (columns.release != NULL) columns.release(&columns);
  rows->release(rows);
  return found ? 0 : -1;
}

// `state` is the result of create_state, which names the state for the other methods.
static int32_t call(char* method, int index, char* state, Arrays arrays, Schemas schemas,
                    int64_t count, struct ArrowArray* out, struct ArrowSchema* out_schema,
                    char* error, int64_t error_size) {
  char function[48];
  snprintf(function, sizeof function, "{\"function_index\":%d}", index);
  // The host keeps its schemas.
  struct ArrowSchema borrowed[count + 1], *fields[count + 1];
  for (int64_t i = 0; i < count; ++i) {
    borrowed[i] = *schemas[i];
    borrowed[i].release = keep_schema;
    if (borrowed[i].name == NULL) borrowed[i].name = "";
    fields[i] = &borrowed[i];
  }
  struct ArrowSchema schema = {
      .format = "+s", .name = "", .n_children = count, .children = fields, .release = keep_schema};
  struct ArrowArray batch = arrays != NULL ? batch_of(arrays, count) : (struct ArrowArray){0};
  struct ArrowArrayStream rows = {0};
  char* reply = NULL;
  int32_t status = headrace_dispatch(method, function, state != NULL ? state : "{}",
                                     arrays != NULL ? &batch : NULL, &schema, &rows, &reply);
  if (batch.release != NULL) batch.release(&batch);
  if (status != 0 && reply != NULL) snprintf(error, error_size, "%s", reply);
  if (status == 0 && out != NULL)
    status = rows.release != NULL ? take_column(&rows, out, out_schema) : -1;
  free(reply);
  return status;
}

static void* create_state(int index) {
  char function[48], *reply = NULL;
  snprintf(function, sizeof function, "{\"function_index\":%d}", index);
  if (headrace_dispatch("create_state", function, "{}", NULL, NULL, NULL, &reply) == 0)
    return reply;
  if (reply != NULL) fprintf(stderr, "%s\n", reply);
  free(reply);
  return NULL;
}

#define SLOT(n)                                                                                  \
  EXPORT int32_t headrace_function_##n(Arrays arrays, Schemas schemas, int64_t count,            \
                                       struct ArrowArray* out, struct ArrowSchema* out_schema,   \
                                       char* error, int64_t size) {                              \
    return call("invoke", n, NULL, arrays, schemas, count, out, out_schema, error, size);        \
  }                                                                                              \
  EXPORT void* headrace_function_##n##_create_state(void) { return create_state(n); }            \
  EXPORT void headrace_function_##n##_free_state(void* state) { free(state); }                   \
  EXPORT int32_t headrace_function_##n##_accumulate(void* state, Arrays arrays, Schemas schemas, \
                                                    int64_t count, char* error, int64_t size) {  \
    return call("accumulate", n, state, arrays, schemas, count, NULL, NULL, error, size);        \
  }                                                                                              \
  EXPORT int32_t headrace_function_##n##_evaluate(void* state, struct ArrowArray* out,           \
                                                  struct ArrowSchema* out_schema, char* error,   \
                                                  int64_t size) {                                \
    return call("evaluate", n, state, NULL, NULL, 0, out, out_schema, error, size);              \
  }

// clang-format off
#define TEN_SLOTS(tens) \
  SLOT(tens##0) SLOT(tens##1) SLOT(tens##2) SLOT(tens##3) SLOT(tens##4) \
  SLOT(tens##5) SLOT(tens##6) SLOT(tens##7) SLOT(tens##8) SLOT(tens##9)

TEN_SLOTS() TEN_SLOTS(1) TEN_SLOTS(2) TEN_SLOTS(3) TEN_SLOTS(4)
