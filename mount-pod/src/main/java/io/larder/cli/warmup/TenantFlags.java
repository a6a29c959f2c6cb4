package io.larder.cli.warmup;

import io.larder.warmup.PinQuota;
import io.larder.warmup.ReadablePaths;
import io.larder.warmup.TenantUsage;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import picocli.CommandLine;

/** The flags with which the operator confines a warm-up that it runs for another namespace. */
final class TenantFlags {
  @CommandLine.Option(names = "--tenant", hidden = true)
  private String namespace = "";

  @CommandLine.Option(names = "--readable", hidden = true)
  private List<String> readable = new ArrayList<>();

  @CommandLine.Option(names = "--max-pinned-bytes", hidden = true)
  private long maxPinnedBytes = Long.MAX_VALUE;

  @CommandLine.Option(names = "--pinned-by-others", hidden = true)
  private long othersBytes;

  @CommandLine.Option(names = "--pinned-before", hidden = true)
  private long ownBytes;

  /** A tenant's limits. They keep what it has used from one attempt of the warm-up to the next. */
  record Limits(ReadablePaths readable, PinQuota quota) {
    TenantUsage usage() {
      return new TenantUsage(quota.pinnedBytes(), readable.entered());
    }
  }

  boolean areGiven() {
    return !namespace.isEmpty();
  }

  Optional<Limits> toLimits() {
    return areGiven()
        ? Optional.of(
            new Limits(
                new ReadablePaths(namespace, readable),
                new PinQuota(namespace, maxPinnedBytes, othersBytes, ownBytes)))
        : Optional.empty();
  }
}
