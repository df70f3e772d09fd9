// Runs the pipeline file that is its argument, and prints the summary.

#include <headrace/headrace.h>

#include <csignal>
#include <iostream>

int main(int count, char** arguments) {
  if (count != 2) {
    std::cerr << "usage: load PIPELINE.yaml\n";
    return 2;
  }
  std::signal(SIGPIPE, SIG_IGN);
  headrace::Host host;
  host.log = [](bool /*is_warning*/, const std::string& text) { std::cerr << text << '\n'; };
  const headrace::Outcome outcome = headrace::Call({"run", arguments[1]}, host);
  std::cout << outcome.json;
  return outcome.exit_code;
}
