#pragma once

#include "headrace/core/source.h"
#include "headrace/protocols/singer/plugin.h"
#include "headrace/protocols/singer/singer.h"

namespace headrace::singer {

/// A tap that has been found, configured and asked for its streams.
struct ReadyTap {
  const Plugin& plugin;
  Settings& settings;
  const Catalog& discovered;
  /// From `Source::Selected`.
  const std::vector<StreamPlan>& selected;
  const ConnectorContext& context;
};

/// `Source::Read` for a tap.
///
/// A tap reads a child stream only for the parents that it reads, so the parent's bookmark cuts the
/// child short, and catalogs do not say which streams are children. Therefore the streams that must
/// be read from their beginning are read apart: in a second run, without the others' bookmarks.
Status ReadTap(const ReadyTap& tap, const ReadRequest& request, EventSink& out);

/// `Source::Divide` for a tap. The incremental streams are one split, with all that their bookmarks
/// or their children need. A part names the streams that a child may need as its parents.
Result<std::vector<InputSplit>> DivideTap(const ReadyTap& tap, const ReadRequest& request,
                                          int most);

}  // namespace headrace::singer
