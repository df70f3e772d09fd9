#include "headrace/engine/channel.h"

#include <atomic>
#include <thread>

#include "expect.h"
#include "headrace/engine/retry.h"

namespace headrace {
namespace {

using std::chrono::milliseconds;

Event Weighing(size_t bytes, int number) {
  return StreamCheckpoint{.stream = number, .bookmark = std::string(bytes, 'x')};
}

TEST(Channel, KeepsOrderAndHoldsNoMoreThanItsBytes) {
  Channel channel(35'000);
  std::atomic<int> sent = 0;
  const std::jthread sender([&] {
    for (int n = 0; n < 500 && channel.Send(Weighing(10'000, n)).ok(); ++n) ++sent;
    channel.Close(DataError("broke"));
  });
  for (int n = 0; n < 500; ++n) {
    EXPECT_LE(sent, n + 3);
    EXPECT_EQ(std::get<StreamCheckpoint>(channel.Receive()->value_or(StreamEnd())).stream, n);
  }
  EXPECT_THAT(channel.Receive(), FailsWith("broke"));
}

TEST(Channel, LetsAnOversizedEventPassAndReleasesABlockedSender) {
  Channel channel(10);
  ASSERT_OK(channel.Send(Weighing(1000, 0)));
  const std::jthread receiver([&] { channel.Abandon(); });
  EXPECT_TRUE(channel.Send(Weighing(1000, 1)).IsCancelled());
}

TEST(Backoff, DoublesUpToAMinuteLessJitterUnlessTheErrorKnowsBetter) {
  ErrorInfo error = ErrorInfo::For(ErrorCategory::kTransientNetwork);
  EXPECT_EQ(Backoff(error, 1, 0), milliseconds(1000));
  EXPECT_EQ(Backoff(error, 3, 1), milliseconds(2000));
  EXPECT_EQ(Backoff(error, 5000, 0), milliseconds(60'000));
  error.retry_after = milliseconds(7);
  EXPECT_EQ(Backoff(error, 3, 1), milliseconds(7));
}

}  // namespace
}  // namespace headrace
