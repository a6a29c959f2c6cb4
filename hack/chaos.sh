#!/bin/bash
# Runs the long form of ChaosTest: self-checking programs use a mount whose server is killed again and again.
#   hack/chaos.sh [KILLS [SEED]]    100 kills and a new seed, unless they are given
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
cd "$ROOT"
kills=${1:-100} seed=${2:-$RANDOM}
[[ $# -le 2 && $kills =~ ^[1-9][0-9]{0,5}$ && $seed =~ ^[0-9]{1,15}$ ]] || die "usage: hack/chaos.sh [KILLS [SEED]]"

need_root "the chaos test"
need_test_servers
hack/build.sh dist
say "$kills kills with the seed $seed"
./mvnw --batch-mode --no-transfer-progress --projects e2e --also-make test -Dtest=ChaosTest \
  -Dtests.excluded= -Djunit.jupiter.execution.timeout.mode=disabled -Dlarder.chaos.kills="$kills" -Dlarder.chaos.seed="$seed"
