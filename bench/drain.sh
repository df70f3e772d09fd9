#!/bin/sh
# An Airbyte destination or Singer target that only copies its input to the file named first.
output=$1
case $2 in
  spec) echo '{"type":"SPEC","spec":{"supported_destination_sync_modes":["append","overwrite"]}}' ;;
  check) echo '{"type":"CONNECTION_STATUS","connectionStatus":{"status":"SUCCEEDED"}}' ;;
  --help) ;;
  *) exec cat >"$output" ;;
esac
