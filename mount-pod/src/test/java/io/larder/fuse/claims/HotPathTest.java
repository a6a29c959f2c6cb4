package io.larder.fuse.claims;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ExceededQuota;
import io.larder.simulation.ManualEnvironment;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.lang.management.ManagementFactory;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests that counting a request allocates nothing once its caller and directory are known. */
class HotPathTest {
  private static final int REQUESTS = 100_000;
  private static final int PID_AT = 32;

  @AutoClose private final ManualEnvironment clock = new ManualEnvironment();

  @Test
  void countingAllocatesNothing() {
    var first = new Claim("ml", "first", 1000);
    var second = new Claim("ml", "second", 2000);
    var metrics = new Metrics();
    var claims = new AtomicReference<ClaimAccounting>();
    var plugin =
        new ClaimChannel() {
          @Override
          public void listen(Listener listener) {}

          @Override
          public boolean askAbout(int thread) {
            var identity = new CallerIdentity("ml/job", List.of(first, second));
            claims.get().onIdentified(new CallerIdentity.Answer(thread, identity));
            return true;
          }

          @Override
          public boolean report(ExceededQuota.Report report) {
            return false;
          }
        };
    // A claim's own directory is recognised without a look at the metadata.
    claims.set(new ClaimAccounting(clock, null, plugin, metrics));
    claims.get().onClaims(new ClaimList(List.of(first, second), null));
    MemorySegment header = Arena.ofAuto().allocate(64, Long.BYTES);
    header.set(ValueLayout.JAVA_INT, PID_AT, 12_345);
    FuseRequest request = FuseRequest.view(header, 1);
    var inSecond = new Opener(Caller.known(CallerIdentity.UNKNOWN), second.directoryInode());
    claims.get().countRead(request, inSecond, 1);
    clock.advance(Duration.ofSeconds(1));
    claims.get().countRead(request, inSecond, 1);

    var threads = (com.sun.management.ThreadMXBean) ManagementFactory.getThreadMXBean();
    long before = threads.getCurrentThreadAllocatedBytes();
    for (int done = 0; done < REQUESTS; done++) {
      claims.get().countRead(request, inSecond, 1);
      claims.get().countWrite(request, inSecond, 1);
    }

    assertThat(threads.getCurrentThreadAllocatedBytes() - before).isLessThan(REQUESTS);
    assertThat(metrics.total(Metric.CLAIM_READ_BYTES, "claim", "second")).isEqualTo(REQUESTS + 2);
  }
}
