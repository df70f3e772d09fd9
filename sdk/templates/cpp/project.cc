#include "project.h"

sdk::Server sdk::Exported() {
  return {
      // {{connector}}
      .connector = MakeConnector(),
      // {{end}}
      // {{functions}}
      .functions = MakeFunctions(),
      // {{end}}
  };
}
