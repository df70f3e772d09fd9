package com.my_project;

import io.headrace.sdk.Connector;
import io.headrace.sdk.FunctionProvider;
import io.headrace.sdk.PluginExport;
import io.headrace.sdk.Serve;

public class Main {
  private static Connector connector;
  private static FunctionProvider functions;

  static {
    // {{connector}}
    connector = new MyConnector();
    // {{end}}
    // {{functions}}
    functions = new MyFunctions();
    // {{end}}
    // As a library.
    PluginExport.register(connector);
    PluginExport.registerFunctions(functions);
  }

  /** As a process. */
  public static void main(String[] args) {
    Serve.run(connector, functions, args);
  }
}
