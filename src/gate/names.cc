// A DNS server that knows addresses, and only those that the engine gives it.

#include <arpa/inet.h>
#include <arpa/nameser.h>

#include <sstream>
#include <thread>

#include "gate.h"

namespace headrace::gate {
namespace {

void AppendShort(std::string& packet, size_t value) {
  packet += {static_cast<char>(value >> 8), static_cast<char>(value)};
}

/// Empty for what is no question.
std::string Answer(std::string packet, int engine) {
  std::string name;
  size_t at = NS_HFIXEDSZ;
  for (; at < packet.size() && packet[at] != 0; at += 1 + static_cast<uint8_t>(packet[at]))
    name += (name.empty() ? "" : ".") + packet.substr(at + 1, static_cast<uint8_t>(packet[at]));
  if (at + 1 + NS_QFIXEDSZ > packet.size()) return "";
  const int type = packet[at + 1] == 0 ? packet[at + 2] : 0;
  packet.resize(at + 1 + NS_QFIXEDSZ);

  const bool wants_address = type == ns_t_a || type == ns_t_aaaa;
  const std::string found =
      wants_address ? Request(engine, std::string(kResolve) + name).answer() : "";
  std::istringstream addresses(found);
  size_t count = 0;
  for (std::string address; addresses >> address && packet.size() + 28 <= NS_PACKETSZ;) {
    std::string bytes(type == ns_t_a ? 4 : 16, 0);
    if (::inet_pton(type == ns_t_a ? AF_INET : AF_INET6, address.c_str(), bytes.data()) != 1)
      continue;
    // The question's name, the type, the class, half a minute to live, and the length.
    for (const size_t field : {0xC000 + NS_HFIXEDSZ, type, int{ns_c_in}, 0, 30})
      AppendShort(packet, field);
    AppendShort(packet, bytes.size());
    packet += bytes;
    ++count;
  }
  std::string header = packet.substr(0, 2);
  constexpr size_t kRecursiveResponse = 0x8180;
  for (const size_t field : std::array<size_t, 5>{
           kRecursiveResponse + (found.empty() ? ns_r_nxdomain : ns_r_noerror), 1, count})
    AppendShort(header, field);
  return packet.replace(0, header.size(), header);
}

}  // namespace

int OpenNameServer() {
  const sockaddr_in address{AF_INET, htons(NS_DEFAULTPORT), {htonl(INADDR_LOOPBACK)}};
  const int server = ::socket(AF_INET, SOCK_DGRAM, 0);
  return ::bind(server, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ? server
                                                                                          : -1;
}

void ServeNames(int server, int engine) {
  while (true) {
    std::string packet(NS_PACKETSZ, 0);
    sockaddr asker{};
    socklen_t size = sizeof asker;
    const ssize_t count = ::recvfrom(server, packet.data(), packet.size(), 0, &asker, &size);
    if (count <= 0) continue;
    std::thread([=] {
      const std::string answer = Answer(packet.substr(0, count), engine);
      if (!answer.empty()) ::sendto(server, answer.data(), answer.size(), 0, &asker, size);
    }).detach();
  }
}

}  // namespace headrace::gate
