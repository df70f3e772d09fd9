// headrace_dispatch for Java. The library has the project's jar appended to it, so it is one file
// and its own class path.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <jni.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "arrow_abi.h"
#include "dispatch.h"

static JavaVM* vm;
static jclass export_class;
static jmethodID dispatch_method;
static const char* failure;

static void* open_jvm(void) {
  void* jvm = dlopen("libjvm.so", RTLD_NOW | RTLD_NOLOAD);
  // BUILD_JAVA_HOME is where the compiler was.
  const char* homes[] = {getenv("JAVA_HOME"), BUILD_JAVA_HOME, "/usr/lib/jvm/default-java"};
  for (size_t i = 0; jvm == NULL && i < sizeof homes / sizeof *homes; ++i) {
    char* path = NULL;
    if (homes[i] != NULL && asprintf(&path, "%s/lib/server/libjvm.so", homes[i]) > 0)
      jvm = dlopen(path, RTLD_NOW);
    free(path);
  }
  return jvm;
}

// A process can have one JVM, which every such library shares.
static const char* start_jvm(void) {
  void* jvm = open_jvm();
  if (jvm == NULL) return "no Java was found. Set JAVA_HOME.";
  jint (*find)(JavaVM**, jsize, jsize*) = dlsym(jvm, "JNI_GetCreatedJavaVMs");
  jint (*create)(JavaVM**, void**, void*) = dlsym(jvm, "JNI_CreateJavaVM");
  jsize running = 0;
  if (find(&vm, 1, &running) == JNI_OK && running > 0) return NULL;
  // The first leaves Ctrl-C to the host, and Arrow needs the second.
  JavaVMOption options[] = {{"-Xrs"},
                            {"--add-opens=java.base/java.nio=ALL-UNNAMED"},
                            {"--enable-native-access=ALL-UNNAMED"}};
  JavaVMInitArgs arguments = {JNI_VERSION_10, sizeof options / sizeof *options, options, JNI_TRUE};
  void* env = NULL;
  if (create(&vm, &env, &arguments) != JNI_OK) return "Java does not start";
  (*vm)->DetachCurrentThread(vm);
  return NULL;
}

static jobject construct(JNIEnv* env, const char* name, const char* signature, jobject argument) {
  const jclass type = (*env)->FindClass(env, name);
  return (*env)->NewObject(env, type, (*env)->GetMethodID(env, type, "<init>", signature),
                           argument);
}

static jobject call_method(JNIEnv* env, jobject object, const char* name, const char* signature,
                           jobject argument) {
  const jmethodID method =
      (*env)->GetMethodID(env, (*env)->GetObjectClass(env, object), name, signature);
  return (*env)->CallObjectMethod(env, object, method, argument);
}

static const char* load_class(JNIEnv* env) {
  Dl_info self;
  dladdr(&vm, &self);
  const jobject file = construct(env, "java/io/File", "(Ljava/lang/String;)V",
                                 (*env)->NewStringUTF(env, self.dli_fname));
  const jobject uri = call_method(env, file, "toURI", "()Ljava/net/URI;", NULL);
  const jobject url = call_method(env, uri, "toURL", "()Ljava/net/URL;", NULL);
  const jobjectArray urls = (*env)->NewObjectArray(env, 1, (*env)->GetObjectClass(env, url), url);
  const jobject loader = construct(env, "java/net/URLClassLoader", "([Ljava/net/URL;)V", urls);
  const jobject found =
      call_method(env, loader, "loadClass", "(Ljava/lang/String;)Ljava/lang/Class;",
                  (*env)->NewStringUTF(env, "io.headrace.sdk.PluginExport"));
  if (!(*env)->ExceptionCheck(env)) {
    export_class = (*env)->NewGlobalRef(env, found);
    dispatch_method = (*env)->GetStaticMethodID(env, export_class, "dispatch", "([B[B[BJJJ)[B");
  }
  if (dispatch_method != NULL) return NULL;
  (*env)->ExceptionDescribe(env);
  return "the library's jar cannot be loaded";
}

static void start(void) {
  JNIEnv* env = NULL;
  if ((failure = start_jvm()) != NULL) return;
  (*vm)->AttachCurrentThread(vm, (void**)&env, NULL);
  failure = load_class(env);
  (*vm)->DetachCurrentThread(vm);
}

// JNI's own strings are not quite UTF-8.
static jbyteArray to_bytes(JNIEnv* env, const char* text) {
  const jbyteArray bytes = (*env)->NewByteArray(env, (jsize)strlen(text));
  (*env)->SetByteArrayRegion(env, bytes, 0, (jsize)strlen(text), (const jbyte*)text);
  return bytes;
}

int32_t headrace_dispatch(char* method, char* params, char* more_params, struct ArrowArray* input,
                          struct ArrowSchema* input_schema, struct ArrowArrayStream* output,
                          char** reply) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, start);
  if (failure != NULL) {
    *reply = strdup(failure);
    return -1;
  }
  for (int64_t i = 0; input != NULL && i < input->n_children; ++i) {
    if (input->children[i]->offset == 0) continue;
    *reply = strdup("Arrow Java cannot read an array that has an offset");
    return -1;
  }
  JNIEnv* env = NULL;
  (*vm)->AttachCurrentThread(vm, (void**)&env, NULL);
  // Its first byte is '+' for a result and '-' for a reason.
  const jbyteArray answer = (*env)->CallStaticObjectMethod(
      env, export_class, dispatch_method, to_bytes(env, method), to_bytes(env, params),
      to_bytes(env, more_params), (jlong)input, (jlong)input_schema, (jlong)output);
  jbyte sign = '-';
  if ((*env)->ExceptionCheck(env)) {
    (*env)->ExceptionDescribe(env);
  } else {
    const jsize size = (*env)->GetArrayLength(env, answer);
    *reply = calloc(size, 1);
    (*env)->GetByteArrayRegion(env, answer, 0, 1, &sign);
    (*env)->GetByteArrayRegion(env, answer, 1, size - 1, (jbyte*)*reply);
  }
  (*vm)->DetachCurrentThread(vm);
  return sign == '+' ? 0 : -1;
}
