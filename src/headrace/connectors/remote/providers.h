#pragma once

#include "headrace/connectors/files/location.h"
#include "headrace/drivers/curl/url.h"
#include "headrace/locations/provider.h"

namespace headrace::remote {

/// The `url` of a folder that is local or in an object store.
files::Location StoreLocation(const Json& settings, const ConnectorContext& context);
locations::ProviderPtr StartStoreFolder(const Json& settings, const ConnectorContext& context);

/// By HTTP, FTP or SFTP.
locations::ProviderPtr StartServerFolder(const curl::Url& url, const Json& settings,
                                         const ConnectorContext& context);
locations::ProviderPtr StartWebPage(const curl::Url& url, const Json& settings,
                                    const ConnectorContext& context);

Result<locations::ProviderPtr> StartKaggle(const Json& settings, const ConnectorContext& context);

}  // namespace headrace::remote
