package io.larder.warmup;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import io.larder.cache.WarmupTarget.BlockStatus;
import io.larder.config.Units;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.function.BiPredicate;

/**
 * Keeps the pin of a tenant's warm-up within its namespace's limit. It counts whole blocks, each
 * once, because those are what the caches keep: a hole costs nothing, and one byte of a block costs
 * all of it.
 *
 * <p>A pin's name outlasts a run, and so keeps the blocks of files that have since been replaced or
 * are no longer listed. They could not be counted, so a run that finds less in the pin than it is
 * known to have first rebuilds the pin from what it finds.
 */
public final class PinQuota {
  /** A cache forgets a released pin within a second. Until then, a new block would revive it. */
  private static final Duration RELEASE_DELAY = Duration.ofSeconds(3);

  /** If the warm-up is killed while it rebuilds its pin, the temporary pin ends after this time. */
  private static final Duration TEMPORARY_PIN_TIME = Duration.ofMinutes(30);

  private static final long MAX_REMEMBERED = Runtime.getRuntime().maxMemory() / 256;

  private final String namespace;
  private final long limitBytes;
  private final long othersBytes;
  private BlockSet pinned = new BlockSet();

  /** What the pin is known to have, beside what this run has found or added. */
  private long uncountedBytes;

  /**
   * Creates the quota for one WarmupJob.
   *
   * @param othersBytes what the namespace's other WarmupJobs have pinned
   * @param ownBytes what earlier runs of this one have pinned
   */
  public PinQuota(String namespace, long limitBytes, long othersBytes, long ownBytes) {
    this.namespace = namespace;
    this.limitBytes = limitBytes;
    this.othersBytes = othersBytes;
    this.uncountedBytes = ownBytes;
  }

  /**
   * The size of some blocks. Once it can remember no more, a block counts each time it is added.
   */
  private static final class BlockSet {
    private final LongTable ids = new LongTable(0);
    private long bytes;

    synchronized boolean isFull() {
      return ids.size() >= MAX_REMEMBERED;
    }

    synchronized long costOf(BlockKey key) {
      return ids.contains(idOf(key)) ? 0 : key.lengthBytes();
    }

    synchronized void add(BlockKey key) {
      bytes += costOf(key);
      if (!isFull()) {
        var _ = ids.add(idOf(key));
      }
    }

    synchronized long bytes() {
      return bytes;
    }

    private static long idOf(BlockKey key) {
      return Hashing.mix(key.id().high(), key.id().low()) | 1;
    }
  }

  public synchronized long pinnedBytes() {
    return pinned.bytes() + uncountedBytes;
  }

  /** Describes a pin that does not fit, in the same words for the operator and for a warm-up. */
  public static LarderException refusal(
      String namespace, long limitBytes, long othersBytes, long wantedBytes) {
    return new LarderException(
        Reason.QUOTA_EXCEEDED,
        "cannot pin %s: the namespace '%s' has pinned %s with other WarmupJobs, and its maxPinnedSize is %s"
            .formatted(
                Units.formatSize(wantedBytes),
                namespace,
                Units.formatSize(othersBytes),
                Units.formatSize(limitBytes)));
  }

  /**
   * Measures the data before anything is fetched. If it does not fit, this releases the pin and
   * throws.
   *
   * @param isWanted whether a block with these statuses is part of the warm-up
   */
  void prepare(
      Environment env,
      BlockWalk blocks,
      WarmupTarget target,
      WarmupPin pin,
      BiPredicate<BlockKey, Map<String, BlockStatus>> isWanted) {
    var wanted = new BlockSet();
    var kept = new BlockSet();
    blocks.forEach(
        (_, key, _) -> {
          Map<String, BlockStatus> statuses = target.check(key, pin.pin());
          if (isWanted.test(key, statuses)) {
            wanted.add(key);
          }
          if (statuses.containsValue(BlockStatus.PINNED)) {
            kept.add(key);
          }
        });
    if (wanted.bytes() > limitBytes - othersBytes) {
      release(env, target, pin.pin());
      reset(new BlockSet());
      throw refusal(namespace, limitBytes, othersBytes, wanted.bytes());
    } else if (kept.bytes() < pinnedBytes()) {
      rebuild(env, blocks, target, pin);
    }
    // Of more blocks than can be remembered, all count at once, since later passes cannot tell
    // which are new.
    reset(wanted.isFull() ? wanted : kept);
  }

  private synchronized void reset(BlockSet blocks) {
    pinned = blocks;
    uncountedBytes = 0;
  }

  /** A temporary pin protects the blocks that stay, while the pin itself is released. */
  private static void rebuild(
      Environment env, BlockWalk blocks, WarmupTarget target, WarmupPin pin) {
    var temporary = new Pin(Hashing.mix(pin.pin().name(), 0), env.now().plus(TEMPORARY_PIN_TIME));
    copy(blocks, target, pin.pin(), temporary);
    release(env, target, pin.pin());
    env.sleep(RELEASE_DELAY);
    copy(blocks, target, temporary, pin.pin());
    release(env, target, temporary);
  }

  private static void copy(BlockWalk blocks, WarmupTarget target, Pin from, Pin to) {
    blocks.forEach(
        (_, key, _) -> {
          if (target.check(key, from).containsValue(BlockStatus.PINNED)) {
            target.warm(key, to, "");
          }
        });
  }

  private static void release(Environment env, WarmupTarget target, Pin pin) {
    BlockWalk.withRetries(
        env,
        () -> {
          target.movePin(new Pin(pin.name(), Instant.EPOCH));
          return pin;
        });
  }

  /**
   * Counts a block that is about to be pinned. It throws if the files have grown past the limit.
   */
  synchronized void add(BlockKey key) {
    if (pinned.isFull()) {
      return;
    }
    long wantedBytes = pinned.bytes() + pinned.costOf(key);
    if (wantedBytes > limitBytes - othersBytes) {
      throw refusal(namespace, limitBytes, othersBytes, wantedBytes);
    }
    pinned.add(key);
  }
}
