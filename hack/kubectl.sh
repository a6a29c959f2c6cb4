#!/bin/bash
# Runs kubectl against the cluster of hack/demo.sh or hack/cluster.sh.
exec "$(dirname "$0")/cluster.sh" exec kubectl "$@"
