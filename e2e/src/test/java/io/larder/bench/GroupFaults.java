package io.larder.bench;

import io.larder.e2e.support.BackgroundReaders;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Toxiproxy;
import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;

/**
 * Measures how throughput and latency change when one of four members dies, hangs or slows down.
 * The baseline is the same readers just before the fault.
 */
public final class GroupFaults {
  private static final int KILOBYTES_PER_SECOND = 40_000;
  private static final long NANOS_PER_SECOND = 1_000_000_000;

  private GroupFaults() {}

  public static void main(String[] arguments) throws InterruptedException {
    System.out.println(
        "| Files | One member is | MiB/s before | After 10 s, as a ratio | Latest read, ms over the"
            + " median |\n"
            + "|---|---|---|---|---|");
    for (int fileBytes : List.of(4 << 20, 256 << 10)) {
      for (String fault : List.of("dead", "frozen", "20 times slower")) {
        try (var fixture = new GroupFixture((256 << 20) / fileBytes, fileBytes);
            var proxy = new Toxiproxy()) {
          measure(fixture, proxy, fault);
        }
      }
    }
    System.exit(0);
  }

  private static void measure(GroupFixture fixture, Toxiproxy proxy, String fault)
      throws InterruptedException {
    int ports = Machine.freePorts(4);
    List<Integer> proxyPorts =
        IntStream.range(0, 4)
            .mapToObj(number -> proxy.addProxy(ports + number, KILOBYTES_PER_SECOND))
            .toList();
    List<Daemon> members =
        Larder.inParallel(
            List.of(0, 1, 2, 3),
            number ->
                fixture.member(
                    "m" + number,
                    "--group-port=" + (ports + number),
                    "--group-advertise=127.0.0.1:" + proxyPorts.get(number)));
    fixture.warm();
    var readers = new BackgroundReaders(fixture, fixture.client(), 4);
    long faultNanos;
    try (readers) {
      Thread.sleep(Duration.ofSeconds(20));
      faultNanos = System.nanoTime();
      switch (fault) {
        case "dead" -> members.getFirst().kill();
        case "frozen" -> members.getFirst().signal("STOP");
        default -> proxy.setRate(proxyPorts.getFirst(), KILOBYTES_PER_SECOND / 20);
      }
      Thread.sleep(Duration.ofSeconds(20));
    }
    long[] before = durationsBetween(readers, faultNanos - 10 * NANOS_PER_SECOND, faultNanos);
    long[] since = durationsBetween(readers, faultNanos, faultNanos + 60 * NANOS_PER_SECOND);
    System.out.printf(
        "| %d KiB | %s | %d | %.2f | %d |%n",
        fixture.fileBytes() >> 10,
        fault,
        ((long) before.length * fixture.fileBytes() / 10) >> 20,
        (double)
                durationsBetween(
                        readers,
                        faultNanos + 10 * NANOS_PER_SECOND,
                        faultNanos + 20 * NANOS_PER_SECOND)
                    .length
            / before.length,
        (since[since.length - 1] - before[before.length / 2]) / 1_000_000);
  }

  /** Returns the sorted durations, in nanoseconds, of the reads that ended in this interval. */
  private static long[] durationsBetween(BackgroundReaders readers, long from, long to) {
    return readers.reads().stream()
        .filter(read -> read.endNanos() - from >= 0 && read.endNanos() - to < 0)
        .mapToLong(BackgroundReaders.Read::nanos)
        .sorted()
        .toArray();
  }
}
