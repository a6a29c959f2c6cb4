package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.RateLimiter;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import io.larder.cache.WarmupTarget.Holding;
import io.larder.config.Units;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.WarmupProgress.Phase;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * One warm-up, in walks that each stream: plan, fetch, and ask the caches what they have. It is
 * complete only once a walk has found every block, with no change of members meanwhile.
 */
public final class Warmup {
  /** Each but the last fetches what it misses. */
  private static final int MAX_CHECKS = 4;

  private static final Duration QUEUE_POLL = Duration.ofMillis(100);

  private final Environment env;
  private final MetadataReader source;
  private final long top;
  private final WarmupSpec order;
  private final WarmupContext target;
  private final WarmupTarget stock;
  private final @Nullable WarmupPin lease;
  private final RateLimiter limit;
  private final ProgressCounter tally;
  private volatile @Nullable QueueTicket turn;
  private volatile boolean isCancelled;

  /** The order's paths are relative to the directory {@code top}. */
  public Warmup(
      Environment env, MetadataReader source, long top, WarmupSpec order, WarmupContext target) {
    this.env = env;
    this.tally = new ProgressCounter(env);
    this.source = source;
    this.top = top;
    this.order = order;
    this.target = target;
    this.stock = target.stock();
    this.lease = order.hold() == null ? null : new WarmupPin(order.hold(), stock, env::now);
    this.limit = new RateLimiter(env, order::megabits);
  }

  /** Runs on a new thread; {@link #progress} tells how it ends. */
  public void start() {
    env.startWithDeepStack("warmup", this::run);
  }

  public void cancel() {
    isCancelled = true;
  }

  public WarmupProgress progress() {
    return tally.progress(isQueued());
  }

  private boolean isQueued() {
    QueueTicket now = turn;
    return now != null && !now.isMine();
  }

  private void checkpoint() {
    while (isQueued() && !isCancelled) {
      env.sleep(QUEUE_POLL);
    }
    if (isCancelled) {
      throw new LarderException(Reason.INTERRUPTED, "the warm-up was cancelled");
    }
  }

  private @Nullable Pin pin() {
    return lease == null ? null : lease.pin();
  }

  private void run() {
    try {
      if (lease != null && lease.isRelease()) {
        lease.settle();
      } else {
        var files = new FileWalk(env, source, top, order);
        var blocks = new BlockWalk(env, source, files, order.concurrency(), this::checkpoint);
        switch (order.action()) {
          case WARM, REPAIR -> fill(files, blocks);
          case CHECK, EVICT -> survey(files, blocks);
        }
      }
      tally.enter(Phase.COMPLETE);
    } catch (RuntimeException e) {
      tally.fail(e instanceof LarderException known ? known : LarderException.system("warm", e));
    }
  }

  private void count(FileWalk files) {
    files.forEach(
        (_, file) -> {
          checkpoint();
          tally.files.incrementAndGet();
          tally.bytesTotal.addAndGet(file.lengthBytes());
        });
    tally.skipped = files.skipped();
  }

  private void survey(FileWalk files, BlockWalk blocks) {
    count(files);
    tally.enter(Phase.VERIFYING);
    if (order.action() == WarmupSpec.Action.CHECK) {
      check(blocks, false);
    } else {
      blocks.forEach(
          (_, key, fileBytes) -> {
            stock.evict(key);
            tally.bytesDone.addAndGet(fileBytes);
          });
    }
  }

  private void fill(FileWalk files, BlockWalk blocks) {
    try (var place = new QueueTicket(env, target.queue(), order.priority())) {
      turn = place;
      count(files);
      checkpoint();
      WarmupPlan partial = plan(blocks);
      try (Settling _ = this::settle) {
        if (order.action() == WarmupSpec.Action.WARM || partial != null) {
          tally.enter(Phase.WARMING);
          fetch(blocks, partial);
        }
        tally.enter(Phase.VERIFYING);
        verify(blocks, partial != null);
      }
    }
  }

  private interface Settling extends AutoCloseable {
    @Override
    void close();
  }

  private void settle() {
    if (lease != null) {
      BlockWalk.patiently(
          env,
          () -> {
            lease.settle();
            return lease;
          });
    }
  }

  /** Returns null if all fits, and else the room to fill. */
  private @Nullable WarmupPlan plan(BlockWalk blocks) {
    var plan = new WarmupPlan(BlockWalk.patiently(env, () -> stock.rooms(lease != null)));
    if (target.lender() == null
        && plan.surelyHolds(tally.files.get(), tally.bytesTotal.get(), stock)) {
      return null;
    }
    var wantedBytes = new AtomicLong();
    blocks.forEach(
        (_, key, fileBytes) -> {
          Map<String, Holding> holdings = stock.check(key, pin());
          if (isWanted(key, holdings)) {
            plan.add(key, WarmupPlan.takersOf(holdings));
            wantedBytes.addAndGet(fileBytes);
          }
        });
    if (target.lender() != null) {
      tally.bytesTotal.set(wantedBytes.get());
    }
    Optional<String> shortfall = plan.shortfall();
    if (shortfall.isPresent() && !order.allowsPartial()) {
      throw new LarderException(
          Reason.NOT_CACHED, "the cache is too small, so nothing was fetched: " + shortfall.get());
    }
    return shortfall.isPresent() ? plan.emptied() : null;
  }

  /** With a lender, only what one of the two groups has is part of the warm-up. */
  private boolean isWanted(BlockKey key, Map<String, Holding> holdings) {
    WarmupContext.Lender lender = target.lender();
    return lender == null || isAnywhere(holdings) || isAnywhere(lender.stock().check(key, null));
  }

  private static boolean isAnywhere(Map<String, Holding> holdings) {
    return holdings.values().stream().anyMatch(holding -> holding != Holding.ABSENT);
  }

  private void warm(BlockKey key, Map<String, Holding> holdings) {
    if (holdings.containsValue(Holding.ABSENT)) {
      limit.take(key.lengthBytes());
    }
    WarmupContext.Lender lender = target.lender();
    stock.warm(key, pin(), lender == null ? "" : lender.group());
  }

  private void noteFailure(String path, LarderException why) {
    if (tally.addFailure(path, why)) {
      throw tally.firstFailure().orElseThrow();
    }
  }

  private void fetch(BlockWalk blocks, @Nullable WarmupPlan partial) {
    boolean asksFirst = partial != null || order.megabits() > 0 || target.lender() != null;
    blocks.forEach(
        new BlockWalk.Visitor() {
          @Override
          public void block(String path, BlockKey key, long fileBytes) {
            Map<String, Holding> holdings = asksFirst ? stock.check(key, pin()) : Map.of();
            if (isWanted(key, holdings)
                && (partial == null || partial.tryAdd(key, WarmupPlan.takersOf(holdings)))) {
              warm(key, holdings);
              tally.bytesDone.addAndGet(fileBytes);
            }
          }

          @Override
          public void hole(long fileBytes) {
            tally.bytesDone.addAndGet(target.lender() == null ? fileBytes : 0);
          }

          @Override
          public void failed(String path, long fileBytes, LarderException why) {
            // A block that is gone was most likely compacted, and the check meets its successor.
            if (why.reason() != Reason.OBJECT_MISSING) {
              noteFailure(path, why);
            }
          }
        });
  }

  private void verify(BlockWalk blocks, boolean isPartial) {
    long missing = 0;
    for (int round = 1; round <= MAX_CHECKS; round++) {
      String members = stock.membership();
      missing = check(blocks, !isPartial && round < MAX_CHECKS);
      if (isPartial
          ? tally.firstFailure().isEmpty()
          : missing == 0 && members.equals(stock.membership())) {
        return;
      } else if (isPartial) {
        break;
      }
    }
    String counts =
        "only "
            + Units.formatSize(tally.bytesDone.get())
            + " of "
            + Units.formatSize(tally.bytesTotal.get());
    throw tally
        .firstFailure()
        .map(
            first ->
                new LarderException(first.reason(), counts + " is cached; " + first.getMessage()))
        .orElse(
            new LarderException(
                missing == 0 ? Reason.GROUP_UNAVAILABLE : Reason.NOT_CACHED,
                missing == 0
                    ? "the group's members kept changing"
                    : counts
                        + " stayed in the cache: other data pushes it out, or the files keep"
                        + " changing"));
  }

  /** Returns the bytes that it did not find. */
  private long check(BlockWalk blocks, boolean mends) {
    var total = new AtomicLong();
    var missing = new AtomicLong();
    if (mends) {
      tally.clearFailures();
    }
    blocks.forEach(
        new BlockWalk.Visitor() {
          @Override
          public void block(String path, BlockKey key, long fileBytes) {
            Map<String, Holding> holdings = stock.check(key, pin());
            boolean isThere =
                holdings.values().stream()
                    .allMatch(
                        holding ->
                            lease == null ? holding != Holding.ABSENT : holding == Holding.PINNED);
            if (!isThere && !isWanted(key, holdings)) {
              return;
            } else if (!isThere && mends) {
              warm(key, holdings);
            }
            count(fileBytes, isThere);
            if (order.action() == WarmupSpec.Action.CHECK) {
              holdings.forEach(
                  (cache, holding) ->
                      tally.held.merge(
                          cache, holding == Holding.ABSENT ? 0 : fileBytes, Long::sum));
            }
          }

          @Override
          public void hole(long fileBytes) {
            count(target.lender() == null ? fileBytes : 0, true);
          }

          @Override
          public void failed(String path, long fileBytes, LarderException why) {
            if (order.action() == WarmupSpec.Action.CHECK) {
              throw why;
            }
            count(fileBytes, false);
            noteFailure(path, why);
          }

          private void count(long fileBytes, boolean isThere) {
            total.addAndGet(fileBytes);
            if (!isThere) {
              tally.missing(missing.addAndGet(fileBytes), false);
            }
          }
        });
    tally.bytesTotal.set(total.get());
    tally.bytesDone.set(total.get() - missing.get());
    tally.missing(missing.get(), true);
    return missing.get();
  }
}
