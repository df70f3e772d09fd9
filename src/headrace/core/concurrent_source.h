#pragma once

#include "headrace/core/source.h"

namespace headrace {

/// A source that can read several of its splits at once in this process, since each read is a
/// process of its own. Its splits are whole streams, and it uses neither `JointCheckpoint` nor
/// `BlameStream`.
class ConcurrentSource : public Source {
 public:
  /// `Read`, on any thread, as one of at most `readers` that share the memory of a single read.
  virtual Status ReadShare(const ReadRequest& request, int readers, EventSink& out) = 0;

  Status Read(const ReadRequest& request, EventSink& out) final {
    return ReadShare(request, /*readers=*/1, out);
  }
};

}  // namespace headrace
