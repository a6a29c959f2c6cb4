#!/bin/bash
# s3-server.sh DIRECTORY ADDRESS PORT ACCESS-KEY SECRET-KEY: runs a SeaweedFS that serves S3 on PORT.
# Its metrics are on the next port, and it also uses the seven ports after that. Its telemetry is turned off.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lib.sh"
directory=$1 address=$2 port=$3

mkdir -p "$directory"
cd "$directory"
jq -n --arg access "$4" --arg secret "$5" '{identities: [{name: "larder", actions: ["Admin", "Read", "Write", "List"],
  credentials: [{accessKey: $access, secretKey: $secret}]}]}' >identities.json
# Each bucket takes 7 of the volumes, and one server holds all the buckets of the long tests.
exec "$BIN/seaweedfs" server -dir=. -ip="$address" -ip.bind="$address" -master.telemetry=false \
  -master.electionTimeout=300ms -master.heartbeatInterval=50ms -master.volumeSizeLimitMB=1024 \
  -volume.max=4000 -volume.minFreeSpace=100MiB -volume.preStopSeconds=0 \
  -s3 -s3.config=identities.json -s3.port.iceberg=0 \
  -s3.port="$port" -metricsIp="$address" -metricsPort=$((port + 1)) -s3.port.grpc=$((port + 2)) \
  -master.port=$((port + 3)) -master.port.grpc=$((port + 4)) -volume.port=$((port + 5)) \
  -volume.port.grpc=$((port + 6)) -filer.port=$((port + 7)) -filer.port.grpc=$((port + 8)) \
  -filer.localSocket=filer.sock -s3.localSocket=s3.sock
