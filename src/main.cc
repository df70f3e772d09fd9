#include "headrace/headrace.h"

int main(int argc, char** argv) { return headrace::Main({argv + 1, argv + argc}); }
