#include "headrace/process/command.h"

#include "expect.h"
#include "headrace/process/launcher.h"

namespace headrace {
namespace {

TEST(SplitCommandLine, QuotesLikeAShellAndExpandsNothing) {
  EXPECT_THAT(*SplitCommandLine(R"(a 'b c'd "e \" \n" f\ g '' $HOME; *)"),
              testing::ElementsAre("a", "b cd", R"(e " \n)", "f g", "", "$HOME;", "*"));
}

TEST(EntrypointIdentity, OutlastsAnUpgradeAndHoldsNoCredentials) {
  EXPECT_EQ(EntrypointIdentity("pip:Airbyte_Source.X[extra]>=2"), "pip:airbyte-source-x");
  EXPECT_EQ(EntrypointIdentity("pip:git+https://me:token@example.com/x.git"),
            "pip:git+https://example.com/x.git");
}

}  // namespace
}  // namespace headrace
