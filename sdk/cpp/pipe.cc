// JSON-RPC on standard input and output, with Arrow frames.

#include <arpa/inet.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <iostream>

#include <arrow/buffer.h>
#include <arrow/io/memory.h>
#include <arrow/ipc/api.h>
#include <arrow/record_batch.h>

#include "session.h"

namespace headrace::sdk {
namespace {

using arrow::Result;
using arrow::Status;
using Frame = std::shared_ptr<arrow::Buffer>;

Result<Frame> Encode(const Result<Session::Answer>& answer) {
  ARROW_RETURN_NOT_OK(answer);
  if (answer->batches.empty()) return nullptr;
  ARROW_ASSIGN_OR_RAISE(const auto out, arrow::io::BufferOutputStream::Create());
  ARROW_RETURN_NOT_OK(arrow::ipc::WriteRecordBatchStream(
      answer->batches, arrow::ipc::IpcWriteOptions::Defaults(), out.get()));
  if (out->Tell().ValueOr(0) > INT32_MAX)
    return Status::Invalid("a location can have 2 GiB at most");
  return out->Finish();
}

Result<arrow::ArrayVector> ReadArguments() {
  uint32_t size = 0;
  std::cin.read(reinterpret_cast<char*>(&size), sizeof size);
  ARROW_ASSIGN_OR_RAISE(const Frame frame, arrow::AllocateBuffer(ntohl(size)));
  if (!std::cin.read(frame->mutable_data_as<char>(), frame->size()))
    return Status::IOError("the frame is cut short");
  ARROW_ASSIGN_OR_RAISE(const auto reader, arrow::ipc::RecordBatchStreamReader::Open(
                                               std::make_shared<arrow::io::BufferReader>(frame)));
  ARROW_ASSIGN_OR_RAISE(const auto batch, reader->Next());
  if (!batch) return Status::Invalid("there are no arguments");
  return batch->columns();
}

class Pipe {
 public:
  Pipe(Server server, std::FILE* out) : session_(std::move(server), /*native=*/false), out_(out) {}

  void Run() {
    for (std::string line; std::getline(std::cin, line);) {
      if (line.find_first_not_of(" \t\r") == std::string::npos) continue;
      Json request = Json::parse(line, nullptr, /*allow_exceptions=*/false);
      if (!request.is_object() || !request["method"].is_string()) {
        Fail(nullptr, -32700, "not a JSON-RPC request");
        continue;
      }
      Answer(request["id"], request["method"],
             request["params"].is_object() ? request["params"] : Json::object());
      if (request["method"] == "shutdown") return;
    }
  }

  void PrintManifest() {
    Write(Dump(session_.Call("manifest", {}, {}).ValueOr(Session::Answer()).result) + "\n");
  }

 private:
  void Answer(const Json& id, const std::string& method, const Json& params) {
    if (!session_.Has(method)) return Fail(id, -32601, "there is no method " + method);
    if (method == "invoke" || method == "accumulate") {
      Reply(id, "result", {{"ok", true}});
      return TakeArguments(method, params);
    }
    const Result<Session::Answer> answer = session_.Call(method, params, {});
    const Result<Frame> frame = Encode(answer);
    if (!frame.ok()) return Fail(id, -32000, frame.status().message());
    Reply(id, "result", answer->result);
    if (method == "data" || method == "evaluate") WriteFrame(*frame);
  }

  /// They follow the reply, so a failure can only be an empty frame.
  void TakeArguments(const std::string& method, const Json& params) {
    const Result<Frame> frame = Encode(ReadArguments().Map(
        [&](const auto& input) { return session_.Call(method, params, input); }));
    if (!frame.ok()) std::cerr << frame.status().message() << '\n';
    if (method == "invoke") WriteFrame(frame.ValueOr(nullptr));
  }

  void Reply(const Json& id, const char* key, const Json& value) {
    Write(Dump({{"jsonrpc", "2.0"}, {"id", id}, {key, value}}) + "\n");
  }

  void Fail(const Json& id, int code, const std::string& message) {
    Reply(id, "error", {{"code", code}, {"message", message}});
  }

  void WriteFrame(const Frame& frame) {
    const uint32_t size = htonl(frame ? frame->size() : 0);
    Write({reinterpret_cast<const char*>(&size), sizeof size});
    if (frame) Write({frame->data_as<char>(), static_cast<size_t>(frame->size())});
  }

  void Write(std::string_view bytes) {
    std::fwrite(bytes.data(), 1, bytes.size(), out_);
    std::fflush(out_);
  }

  Session session_;
  std::FILE* out_;
};

}  // namespace

int Serve(Server server, int argc, char** argv) {
  std::FILE* out = ::fdopen(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3), "w");
  if (out == nullptr || ::dup2(STDERR_FILENO, STDOUT_FILENO) < 0) return 1;
  Pipe pipe(std::move(server), out);
  argc > 1 && std::string_view(argv[argc - 1]) == "--bundlebase-functions" ? pipe.PrintManifest()
                                                                           : pipe.Run();
  return std::ferror(out) == 0 ? 0 : 1;
}

}  // namespace headrace::sdk
