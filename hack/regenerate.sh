#!/bin/bash
# Regenerates the files that are derived from the code: the chart's CRDs, the list of what they must continue to accept,
# and docs/reference/.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

mkdir -p docs/reference
for tests in GeneratedCrdsTest 'SchemaTest,*ReferenceTest'; do
  ./mvnw --batch-mode --quiet --projects crds --also-make test -Dtest="$tests" -Dsurefire.failIfNoSpecifiedTests=false -Dlarder.regenerate=true
done
