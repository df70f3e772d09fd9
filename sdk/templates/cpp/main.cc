#include "project.h"

int main(int argc, char** argv) { return sdk::Serve(sdk::Exported(), argc, argv); }
