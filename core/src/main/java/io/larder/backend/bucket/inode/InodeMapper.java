package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.RequestId;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ConcurrentNavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Gives a bucket's objects their inodes.
 *
 * <p>A file's inode number is a hash of its key and its ETag. The kernel shares cached pages among
 * all who have an inode open, so only a new inode can keep a replaced object apart from its
 * successor. To the kernel, the new version is another file, as after a rename. Only a file that
 * this mount writes changes under its inode, and such a file gets a random number.
 *
 * <p>The table is bounded, and evicts the least used inodes that are not open. Counting the
 * kernel's references instead would let the kernel decide its size. An evicted inode is stale, so
 * the kernel looks its path up again and gets the same number.
 */
public final class InodeMapper {

  /** The lowest bits of an inode number hold its kind, which is one of the four constants below. */
  private static final int KIND_BITS = 2;

  private static final long DIRECTORY = 0;
  private static final long VERSION = 1;
  private static final long WRITABLE = 2;
  private static final long RECEIPT = 3;

  private final Environment env;
  private final String rootKey;
  private final InodeTable files;
  private final InodeTable directories;

  /** The inodes of the files that are being written, by key. */
  private final ConcurrentNavigableMap<String, Long> pendingByKey = new ConcurrentSkipListMap<>();

  public InodeMapper(Environment env, String rootKey, InodeTable files, InodeTable directories) {
    this.env = env;
    this.rootKey = rootKey;
    this.files = files;
    this.directories = directories;
  }

  /**
   * Builds an inode number. It is positive, and never collides with the kernel's root (1) or the
   * special files.
   */
  private static long inodeOf(long hash, long kind) {
    return 1L << 61 | hash >>> (3 + KIND_BITS) << KIND_BITS | kind;
  }

  private static long kindOf(long inode) {
    return inode & ((1 << KIND_BITS) - 1);
  }

  private static long hashOf(long seed, String text) {
    long hash = seed;
    for (int at = 0; at < text.length(); at++) {
      hash = Hashing.mix(hash, text.charAt(at));
    }
    return Hashing.mix(hash, -1 - text.length());
  }

  public static boolean isDirectory(long inode) {
    return kindOf(inode) == DIRECTORY;
  }

  /** Returns whether the inode was made for writing, so that its contents may change. */
  public static boolean isWritable(long inode) {
    return kindOf(inode) == WRITABLE;
  }

  public static long inodeOfDirectory(String key) {
    return inodeOf(hashOf(0, key), DIRECTORY);
  }

  public String rootKey() {
    return rootKey;
  }

  public Optional<BucketInode> find(long inode) {
    return inode == inodeOfDirectory(rootKey)
        ? Optional.of(directory(rootKey))
        : Optional.ofNullable((isDirectory(inode) ? directories : files).get(inode));
  }

  public BucketInode get(long inode) {
    return find(inode)
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.NO_SUCH_ENTRY, "inode " + inode + " is no longer known"));
  }

  /** Changes a directory's stamp; see {@link InodeStamps}. */
  synchronized void updateDirectory(String key, UnaryOperator<BucketInode> change) {
    directories.overwrite(change.apply(directory(key)));
  }

  /** Returns a directory's inode. Its time starts as the moment when it entered the table. */
  public synchronized BucketInode directory(String key) {
    long inode = inodeOfDirectory(key);
    BucketInode node = directories.get(inode);
    if (node == null || !node.key().equals(key)) {
      node =
          new BucketInode(
              inode, key, "", 0, env.now().toEpochMilli(), 0, BucketInode.State.LINKED, null);
      directories.put(node);
    }
    return node;
  }

  /** Returns the inode for an entry of a listing. It does not consider pending uploads. */
  public synchronized BucketInode of(String directory, ListingEntry entry) {
    if (entry.isDirectory()) {
      return directory(directory + entry.name() + "/");
    }
    BucketInode version =
        versionNode(
            new ObjectVersion(directory + entry.name(), entry.etag(), entry.lengthBytes()),
            entry.modifiedMillis());
    BucketInode alias = version.aliasInode() == 0 ? null : files.get(version.aliasInode());
    if (alias != null
        && alias.state() != BucketInode.State.UNLINKED
        && alias.pendingUpload() == null
        && alias.version().equals(version.version())) {
      return alias;
    } else if (version.modifiedMillis() != entry.modifiedMillis()) {
      // The same contents were uploaded again, so only the time has changed.
      version = version.withVersion(version.version(), entry.modifiedMillis());
      files.put(version);
    }
    return version;
  }

  /**
   * Finds or creates the inode of a version. It skips a number that another version has, after a
   * rename or a hash collision.
   */
  private BucketInode versionNode(ObjectVersion version, long modifiedMillis) {
    for (long hash = hashOf(hashOf(0, version.key()), version.etag());
        ;
        hash = Hashing.mix(hash, 0)) {
      long inode = inodeOf(hash, VERSION);
      BucketInode node = files.get(inode);
      if (node == null) {
        node =
            new BucketInode(
                inode,
                version.key(),
                version.etag(),
                version.lengthBytes(),
                modifiedMillis,
                0,
                BucketInode.State.LINKED,
                null);
        files.put(node);
        return node;
      } else if (node.version().equals(version)) {
        return node;
      }
    }
  }

  /** Creates an inode whose contents may change. No path leads to it yet. */
  public synchronized BucketInode createWritable(
      ObjectVersion version,
      long modifiedMillis,
      BucketInode.State state,
      BucketInode.@Nullable PendingUpload pending) {
    var node =
        new BucketInode(
            inodeOf(env.random().nextLong(), WRITABLE),
            version.key(),
            version.etag(),
            version.lengthBytes(),
            modifiedMillis,
            0,
            state,
            pending);
    files.put(node);
    return node;
  }

  /**
   * Makes lookups of this inode's version return this inode, in place of the one that its hash
   * gives.
   */
  public synchronized void alias(BucketInode node) {
    files.put(versionNode(node.version(), node.modifiedMillis()).withAlias(node.inode()));
  }

  public synchronized BucketInode update(long inode, UnaryOperator<BucketInode> change) {
    BucketInode changed = change.apply(get(inode));
    files.put(changed);
    return changed;
  }

  /**
   * Makes the inode's path lead to it while it has a pending upload, and removes that mapping
   * otherwise.
   */
  public synchronized void updatePendingIndex(long inode) {
    BucketInode node = get(inode);
    if (node.pendingUpload() != null && node.state() != BucketInode.State.UNLINKED) {
      pendingByKey.put(node.key(), inode);
    } else {
      pendingByKey.remove(node.key(), inode);
    }
  }

  public Optional<BucketInode> pendingAt(String key) {
    return Optional.ofNullable(pendingByKey.get(key)).flatMap(this::find);
  }

  /** Returns the files that are being written in this directory, at any depth. */
  public List<BucketInode> pendingUnder(String directory) {
    return pendingByKey.subMap(directory, directory + Character.MAX_VALUE).values().stream()
        .flatMap(inode -> find(inode).stream())
        .toList();
  }

  /**
   * Records that a request has produced this inode. If the server crashes, its successor gets the
   * same request, and can skip that step.
   */
  public void putReceipt(RequestId id, BucketInode node) {
    files.put(
        new BucketInode(
            receiptOf(id),
            node.key(),
            node.etag(),
            node.lengthBytes(),
            node.modifiedMillis(),
            node.inode(),
            BucketInode.State.UNLINKED,
            null));
  }

  /** Returns the inode that {@link #putReceipt} recorded for this request. */
  public Optional<BucketInode> receipt(RequestId id) {
    return Optional.ofNullable(files.get(receiptOf(id)))
        .map(
            noted ->
                new BucketInode(
                    noted.aliasInode(),
                    noted.key(),
                    noted.etag(),
                    noted.lengthBytes(),
                    noted.modifiedMillis(),
                    0,
                    BucketInode.State.LINKED,
                    null));
  }

  private static long receiptOf(RequestId id) {
    return inodeOf(hashOf(id.sequence(), id.slot()), RECEIPT);
  }
}
