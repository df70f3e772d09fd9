// go:build cgo

#include "../native/exports.c"
