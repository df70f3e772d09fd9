#include "headrace/headrace.h"

int main(int argc, char** argv) {
  std::vector<std::string> arguments = {"serve", "dataflow", "kafka"};
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  return headrace::Main(arguments);
}
