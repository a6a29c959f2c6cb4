package io.larder.fuse.claims;

import io.larder.base.metrics.WaitTimes;

/** The sum of some reads and writes whose claim is not known yet. */
record Traffic(
    long reads,
    long readBytes,
    long localBytes,
    long peerBytes,
    long storeBytes,
    long writes,
    long writtenBytes) {

  static Traffic ofRead(long lengthBytes, WaitTimes sources) {
    return new Traffic(
        1,
        lengthBytes,
        sources.bytesFrom(WaitTimes.On.LOCAL),
        sources.bytesFrom(WaitTimes.On.PEER),
        sources.bytesFrom(WaitTimes.On.STORE),
        0,
        0);
  }

  static Traffic ofWrite(long lengthBytes) {
    return new Traffic(0, 0, 0, 0, 0, 1, lengthBytes);
  }

  Traffic plus(Traffic other) {
    return new Traffic(
        reads + other.reads,
        readBytes + other.readBytes,
        localBytes + other.localBytes,
        peerBytes + other.peerBytes,
        storeBytes + other.storeBytes,
        writes + other.writes,
        writtenBytes + other.writtenBytes);
  }
}
