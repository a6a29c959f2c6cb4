package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.base.concurrent.Environment;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.function.LongSupplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Gives a bucket's directories their inodes. A directory's number is a hash of its key, so an
 * evicted directory gets the same number again.
 *
 * <p>A renamed directory keeps its number, because the kernel does. A <em>link</em> in the table
 * then leads from its key to that number. A new directory of the old name must not get the number
 * too, even after an eviction, so from then on the hash includes the count of renames.
 */
public final class DirectoryInodes {
  private final Environment env;
  private final String rootKey;
  private final long root;
  private final InodeTable table;
  private final LongSupplier renames;

  DirectoryInodes(Environment env, String rootKey, InodeTable table, LongSupplier renames) {
    this.env = env;
    this.rootKey = rootKey;
    this.root = numberOf(0, rootKey);
    this.table = table;
    this.renames = renames;
  }

  private static long numberOf(long seed, String key) {
    return InodeNumbers.of(InodeNumbers.hashOf(seed, key), InodeNumbers.DIRECTORY);
  }

  private static long linkOf(String key) {
    return InodeNumbers.of(InodeNumbers.hashOf(0, key), InodeNumbers.NOTE);
  }

  public long root() {
    return root;
  }

  @Nullable BucketInode get(long inode) {
    BucketInode node = inode == root ? at(rootKey) : table.get(inode);
    if (node != null && renames.getAsLong() != 0) {
      // This keeps the link in the table for as long as the inode.
      var _ = table.get(linkOf(node.key()));
    }
    return node;
  }

  /** Returns the number of the directory with this key. */
  public long numberAt(String key) {
    return renames.getAsLong() == 0 ? numberOf(0, key) : at(key).inode();
  }

  /** Returns the inode of the directory with this key, and creates it if there is none. */
  public synchronized BucketInode at(String key) {
    BucketInode known = find(key);
    if (known != null) {
      return known;
    }
    long seed = key.equals(rootKey) ? 0 : renames.getAsLong();
    var node =
        BucketInode.of(
            numberOf(seed, key),
            new ObjectVersion(key, "", 0),
            env.now().truncatedTo(ChronoUnit.MILLIS));
    table.put(node);
    if (seed != 0) {
      link(key, node.inode());
    }
    return node;
  }

  private @Nullable BucketInode find(String key) {
    BucketInode link = renames.getAsLong() == 0 ? null : table.get(linkOf(key));
    BucketInode node = link == null ? null : get(link.aliasInode());
    if (node == null || !node.key().equals(key)) {
      node = table.get(numberOf(0, key));
    }
    return node != null && node.key().equals(key) ? node : null;
  }

  private void link(String key, long inode) {
    table.put(
        BucketInode.of(linkOf(key), new ObjectVersion("", "", 0), Instant.EPOCH).withAlias(inode));
  }

  /** Gives a directory's inode another key. The count of renames must change before and after. */
  public synchronized void move(String from, String to) {
    BucketInode node = find(from);
    if (node != null) {
      link(to, node.inode());
      table.put(node.withVersion(new ObjectVersion(to, "", 0)));
    }
  }

  synchronized BucketInode update(long inode, UnaryOperator<BucketInode> change) {
    BucketInode changed = change.apply(InodeMapper.known(inode, get(inode)));
    table.put(changed);
    return changed;
  }

  /** Changes a directory's stamp; see {@link InodeStamps}. */
  synchronized void updateStamp(String key, UnaryOperator<BucketInode> change) {
    table.overwrite(change.apply(at(key)));
  }
}
