package io.larder.backend.bucket.upload;

import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Makes an open for writing start from the object's current version, whatever is cached. A change
 * to an outdated one would undo what another client has published since.
 *
 * <p>An outdated inode gives ESTALE, and the kernel then looks the name up and tries again, but
 * only once. That second attempt is not checked. Otherwise it could fail whenever many clients
 * write one file at the same time, as the ranks of a job do.
 */
public final class WriteOpens {
  private static final Duration RETRY_WITHIN = Duration.ofSeconds(3);

  /** The second attempts that are expected for a key, and the inode that they will not name. */
  private record Retries(long outdatedInode, int count) {}

  private final WriteContext context;
  private final Map<String, Retries> retries;

  WriteOpens(Environment env, WriteContext context) {
    this.context = context;
    this.retries =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .ticker(env::nanoTime)
            .expireAfterWrite(RETRY_WITHIN)
            .<String, Retries>build()
            .asMap();
  }

  /** See {@link ObjectWriter#prepareOpen}. */
  void check(long inode, boolean hasWriter) {
    context.writes().requireReachable();
    BucketInode node = context.inodes().get(inode);
    if (node.isLinked() && (isRetry(node) || hasWriter)) {
      return;
    } else if (node.isLinked()
        && node.pendingUpload() == null
        && context.writes().isOutdated(node.version())) {
      context.listings().invalidate(node.key());
    }
    try {
      context.metadata().requireCurrent(inode);
    } catch (LarderException e) {
      if (e.reason() == Reason.NO_SUCH_ENTRY && node.isLinked()) {
        expectRetry(node.key(), inode);
      }
      throw e;
    }
  }

  /** Checks a name that is cached as absent. If it exists after all, it is about to be opened. */
  public void checkAbsent(String key) {
    context.writes().requireReachable();
    if (context.writes().exists(key)) {
      context.listings().invalidate(key);
      expectRetry(key, 0);
    }
  }

  private void expectRetry(String key, long outdatedInode) {
    retries.merge(
        key,
        new Retries(outdatedInode, 1),
        (old, _) -> new Retries(outdatedInode, old.count() + 1));
  }

  private boolean isRetry(BucketInode node) {
    var isExpected = new AtomicBoolean();
    retries.computeIfPresent(
        node.key(),
        (_, expected) -> {
          if (expected.outdatedInode() == node.inode()) {
            return expected;
          }
          isExpected.set(true);
          return expected.count() == 1
              ? null
              : new Retries(expected.outdatedInode(), expected.count() - 1);
        });
    return isExpected.get();
  }

  /** Called when a second attempt has found no file, and creates one. */
  void forget(String key) {
    retries.remove(key);
  }
}
